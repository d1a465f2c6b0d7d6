"""The pure fill logic: time, readings and commands in; valve demands and events out."""
