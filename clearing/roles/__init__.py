"""What the operator does, what a participant does, and the channel between them. `running` plays both."""
