"""An area that takes part: builds its submissions from its own case, and keeps its private state."""
