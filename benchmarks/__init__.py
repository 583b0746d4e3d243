"""Quality and speed, beside WebRTC AEC3 and SpeexDSP. docs/benchmarks.md has the commands and the results."""
