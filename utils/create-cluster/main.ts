import { runProgram } from '../../src/cli/program.js';
import { groupProgram } from './commands.js';

await runProgram(groupProgram(process.cwd()));
