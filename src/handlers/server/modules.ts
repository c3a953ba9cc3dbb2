// `MODULE`. Tools ask for the list to learn what a server can do, and a node has no module.
import { nodeFamily } from '../../dispatch/command.js';
import { CommandError } from '../../protocol/errors.js';

const loading = {
  arity: -3,
  summary: 'Is refused, since a node runs no native modules.',
  run() {
    throw new CommandError('ERR shardraft cannot load modules; FUNCTION LOAD adds code that runs on the server');
  },
};

export const moduleCommands = nodeFamily({ group: 'server', flags: ['admin', 'noscript', 'no_async_loading'] }, [
  {
    name: 'module|list',
    arity: 2,
    flags: ['admin', 'noscript'],
    tips: ['nondeterministic_output_order'],
    summary: 'Gives an empty list, since a node has no modules.',
    run: ({ reply }) => reply.array(0),
  },
  { ...loading, name: 'module|load' },
  { ...loading, name: 'module|loadex' },
  {
    name: 'module|unload',
    arity: 3,
    summary: 'Is refused, since a node has no modules.',
    run() {
      throw new CommandError('ERR Error unloading module: no such module with that name');
    },
  },
]);
