# What a page's commands find around them. The first command that fails ends the page.
set -Eeuo pipefail
trap 'echo "failed at line $LINENO, called from line ${BASH_LINENO[*]}: $BASH_COMMAND" >&2' ERR

shardraft() {
  if [[ $1 == dev ]]; then dev_cluster "${@:2}"; else node "$CLI_PATH" "$@"; fi
}

# A reader leaves it running in another terminal.
dev_cluster() {
  local line output
  exec {output}< <(exec node "$CLI_PATH" dev --base-port "$BASE_PORT" "$@" 2>&1)
  while read -r -u "$output" line; do
    echo "$line"
    [[ $line == 'The cluster is ready'* ]] && return
  done
  return 1
}

npm() {
  [[ $* == start ]] || { echo "npm $*: not available; put <!-- not tested: why --> before the block" >&2 && return 1; }
  dev_cluster
}

# Without -e, an error reply has exit code 0. A later -p beats the first.
redis-cli() {
  command redis-cli -e -p "$DEFAULT_PORT" "$@"
}
