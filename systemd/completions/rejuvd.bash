# shellcheck shell=bash
eval "$(rejuvd manual completions bash)"
