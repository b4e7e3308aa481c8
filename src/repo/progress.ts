/** How far a long job has come. */
export interface Progress {
  /** Starts a stage of `total` units. Without a total, there is only a count to show. */
  begin(label: string, total?: number): void;
  advance(units?: number): void;
}
