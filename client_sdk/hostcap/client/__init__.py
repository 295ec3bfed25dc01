"""The blocking and asyncio clients, and the logic that they share."""
