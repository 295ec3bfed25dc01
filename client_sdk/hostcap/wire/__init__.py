"""Values to messages and back. The SDK and the services share both directions."""
