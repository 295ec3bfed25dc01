"""The compiled part of the nodal power flow. An edit in this package compiles all of it again."""
