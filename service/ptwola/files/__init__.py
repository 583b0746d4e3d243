"""The file job: recordings in, the cleaned microphone and a report out."""
