#compdef rejuvd
eval "$(rejuvd manual completions zsh)" && _rejuvd "$@"
