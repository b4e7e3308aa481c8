/** What the mesh has done since the node started. Every number only grows. */
export class MeshStats {
  /** Reconciliations that this node ran to their end. */
  rounds = 0;
  syncBytesSent = 0;
  syncBytesReceived = 0;
  /** Records received by reconciliation, and by gossip, each copy counted. */
  syncRecords = 0;
  gossipRecords = 0;
  /** Those of them that were new. */
  storedRecords = 0;
  /** Gossip batches that were left to reconciliation, because too many were waiting. */
  droppedBatches = 0;
  forgeries = 0;
  /** Claims on frozen keys that have another owner here, and that no cluster can settle. */
  conflicts = 0;
}
