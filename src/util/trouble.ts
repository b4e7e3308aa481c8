export const TROUBLE_KINDS = ["certificate", "cluster_secret", "bootstrap", "member_gone"] as const;

/** Something that is wrong for as long as it is listed, though the node serves. */
export interface Trouble {
  kind: (typeof TROUBLE_KINDS)[number];
  /** What is wrong, and what to do. */
  message: string;
}
