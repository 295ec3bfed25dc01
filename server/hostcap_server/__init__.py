"""The hostcap services and the engine behind them. Nothing here is a public interface."""
