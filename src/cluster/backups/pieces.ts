/** A kind's place here, from 1, is its number in a backup's files, so the list may only grow at its end. */
export const PIECE_KINDS = ['keys', 'library', 'script', 'user'] as const;

/** A chunk of the keyspace, a library's code, a script's source, or a line of `ACL LIST`. */
export interface Piece {
  readonly kind: (typeof PIECE_KINDS)[number];
  readonly bytes: Buffer;
}
