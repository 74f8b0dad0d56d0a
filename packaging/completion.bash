# shellcheck shell=bash
# Completion for shardns. The words come from the program and the server, so none goes stale.

# Prints the next word of each control command that begins with the words typed so far.
_shardns_control_words() {
	local target=() typed='' i=2
	while ((i < COMP_CWORD)) && [[ ${COMP_WORDS[i]} == -* ]]; do
		target+=("${COMP_WORDS[@]:i:2}")
		((i += 2))
	done
	for (( ; i < COMP_CWORD; i++)); do
		typed+="${COMP_WORDS[i]} "
	done
	timeout 2 "$1" ctl "${target[@]}" help --json 2>/dev/null |
		grep -oP "\"command\": ?\"\\Q$typed\\E\\K[^ \"]+"
}

_shardns() {
	local program=$1 current=$2 previous=$3 words=''
	if ((COMP_CWORD == 1)); then
		words=$("$program" --help | grep -oP '^  \K[a-z-]+')
	elif [[ $current == -* ]]; then
		words=$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null | head -n 1 |
			grep -oP '(?<![\w-])--?[a-z][a-z-]*')
	elif [[ ${COMP_WORDS[1]} == ctl && $previous != -* ]]; then
		words=$(_shardns_control_words "$program")
	elif ((COMP_CWORD == 2)); then
		words=$("$program" --help | grep -oP "^  \\Q$previous\\E \\K[a-z]+")
	fi
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current" | sort -u)
}

complete -o default -F _shardns shardns
