"""The live stream without its sockets: messages in, messages out."""
