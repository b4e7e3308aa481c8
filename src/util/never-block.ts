type Handled = { _handle?: { setBlocking?(blocking: boolean): void } };

/** Node's writes to a terminal block, so Ctrl-S or a stalled SSH session would stop the process. */
export function neverBlock(stream: object): void {
  (stream as Handled)._handle?.setBlocking?.(false);
}
