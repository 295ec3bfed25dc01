"""The nodal power flow: phases, neutrals, loops, voltage-dependent loads and controls."""
