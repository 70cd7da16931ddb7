# shellcheck shell=bash
# Bash completion for drowse. Commands and options come from --help, so they cannot go stale.

_drowse_offer() {
    local candidate
    while IFS= read -r candidate; do
        if [[ $candidate == "$cur"* ]]; then
            COMPREPLY+=("$candidate")
        fi
    done
}

_drowse_offer_paths() {
    compopt -o filenames 2>/dev/null
    compopt -o "$1" 2>/dev/null
}

# From the mount table, so that completing wakes no disk.
_drowse_mounts() {
    local target type
    while read -r _ target type _; do
        if [[ $type == fuse.drowse ]]; then
            printf '%b\n' "${target//\\/\\0}"
        fi
    done </proc/self/mounts
}

# Whether the command's help shows the option with a value, as in "--flash DIR".
_drowse_takes_value() {
    [[ $1 == --* && $help =~ "$1"\ [A-Z] ]]
}

_drowse_value() {
    case $1 in
    --set)
        compopt -o nospace 2>/dev/null
        _drowse_offer < <("$program" --list-settings 2>/dev/null | sed 's/$/=/')
        ;;
    --flash | --to) _drowse_offer_paths dirnames ;;
    --config | --log | --output | --pin | --unpin) _drowse_offer_paths default ;;
    esac
}

_drowse_operand() {
    local i operands=0
    for ((i = 2; i < COMP_CWORD; i++)); do
        if _drowse_takes_value "${COMP_WORDS[i]}"; then
            ((i += 1))
        elif [[ ${COMP_WORDS[i]} != -* ]]; then
            ((operands += 1))
        fi
    done

    case $command in
    mount | check | recover | doctor) _drowse_offer_paths dirnames ;;
    simulate) _drowse_offer_paths default ;;
    *)
        if ((operands == 0)); then
            _drowse_offer < <(_drowse_mounts)
            _drowse_offer_paths dirnames
        fi
        if [[ $command == adopt || $command == record || $previous == --list ]]; then
            _drowse_offer_paths default
        fi
        ;;
    esac
}

# What follows "run --" is another command, which starts at word $1.
_drowse_chore() {
    if declare -F _command_offset >/dev/null; then
        _command_offset "$1"
    elif ((COMP_CWORD == $1)); then
        _drowse_offer < <(compgen -c -- "$cur" | sort -u)
    else
        _drowse_offer_paths default
    fi
}

_drowse() {
    local program=$1 cur=$2 previous=$3 command=${COMP_WORDS[1]} help
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        _drowse_offer < <("$program" --help 2>/dev/null | sed -n 's/^  \([a-z]*\) .*/\1/p' |
            grep -vx drowse; printf '%s\n' --help --version)
        return
    fi

    local i
    for ((i = 2; i < COMP_CWORD; i++)); do
        if [[ $command == run && ${COMP_WORDS[i]} == -- ]]; then
            _drowse_chore $((i + 1))
            return
        fi
    done

    help=$("$program" help "$command" 2>/dev/null)
    if _drowse_takes_value "$previous"; then
        _drowse_value "$previous"
    elif [[ $cur == -* ]]; then
        _drowse_offer < <(sed -n 's/^  *\(--[a-z-]*\).*/\1/p' <<<"$help"; echo --help)
    else
        _drowse_operand
    fi
}

complete -F _drowse drowse
