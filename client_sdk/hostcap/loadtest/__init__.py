"""Loading a certifier with checks that its region decides, beside calls that do nothing."""
