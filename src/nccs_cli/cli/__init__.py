"""One file per command: options in, rich output out. Heavy libraries load only when one runs."""
