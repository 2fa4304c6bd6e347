rejuvd manual completions fish | source
