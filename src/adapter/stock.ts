import * as stock from "tool-db";

// Node cannot see the names that stock's CommonJS exports, and gives them all as `default`.
const exported = (Reflect.get(stock, "default") ?? stock) as typeof stock;

export const ToolDbNetworkAdapter: typeof stock.ToolDbNetworkAdapter =
  exported.ToolDbNetworkAdapter;
