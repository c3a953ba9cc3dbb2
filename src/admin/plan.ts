import type { Admin } from './admin-client.js';

export interface Step {
  /** With `description` and `details`, what `--json` shows. */
  readonly action: string;
  readonly description: string;
  readonly details?: Readonly<Record<string, unknown>>;
  run(): Promise<void>;
}

/** What is still missing, judged by the cluster's present state. So a second run takes up where the first stopped. */
export interface Plan {
  readonly steps: readonly Step[];
  readonly warnings?: readonly string[];
  /** What holds once the steps are done. */
  readonly outcome: string;
  /** Waits for news of the change to spread. It runs without steps too, as an interrupted run may have done them all. */
  settle?(): Promise<void>;
}

export async function carryOut({ output }: Admin, plan: Plan, dryRun: boolean): Promise<void> {
  const { steps, warnings = [], outcome } = plan;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.once(signal, () => {
      console.error('\nInterrupted. A step that has begun goes on by itself. Run the same command again for the rest.');
      process.kill(process.pid, signal);
    });
  }
  for (const warning of warnings) output.line(`Warning: ${warning}`);
  for (const [i, step] of steps.entries()) {
    output.line(`[${i + 1}/${steps.length}] ${step.description}`);
    if (!dryRun) await step.run();
  }
  if (!dryRun) await plan.settle?.();
  const shown = steps.map(({ action, description, details }) => ({ action, description, ...details }));
  output.result({ dryRun, steps: shown, warnings, outcome }, () => {
    if (steps.length === 0) output.line(`Nothing to do. ${outcome}`);
    else output.line(dryRun ? 'This was a dry run. Nothing was changed.' : `Done. ${outcome}`);
  });
}
