import vm from 'node:vm';
import { JobError } from '../api/index.ts';
import { quote } from '../text/index.ts';

const MILLISECONDS = 1000;
const MOST_NAMES = 100_000;

/** An entry's `topicPattern`. Some expressions take years to test one name, so each test times out after a second. */
export class TopicPattern extends RegExp {
  readonly #answers = new Map<string, boolean>();
  readonly #script = new vm.Script('test()');
  readonly #context = vm.createContext({ test: () => false });

  override test(topic: string): boolean {
    let answer = this.#answers.get(topic);
    if (answer !== undefined) return answer;
    // Try twice, because the first timeout may be caused by a pause of the whole process.
    answer = this.#try(topic) ?? this.#try(topic);
    if (answer === undefined)
      throw new JobError(
        `topicPattern takes too long over topic ${quote(topic)}. Write it with no repeat inside a repeat.`,
      );
    if (this.#answers.size >= MOST_NAMES) this.#answers.clear();
    this.#answers.set(topic, answer);
    return answer;
  }

  #try(topic: string): boolean | undefined {
    this.#context.test = (): boolean => super.test(topic);
    try {
      return this.#script.runInContext(this.#context, { timeout: MILLISECONDS }) as boolean;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return undefined;
      throw error;
    }
  }
}
