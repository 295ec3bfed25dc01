"""The processes in which cone programs are solved."""
