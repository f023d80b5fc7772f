"""An area's side: submits, answers every signal and takes its schedule, over HTTP."""
