"""The plain, versioned format in which submissions, signals and private state are stored and exchanged."""
