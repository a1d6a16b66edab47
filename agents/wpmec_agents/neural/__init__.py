"""The neural policy: one small network, shared by all users, that prices energy for a one-slot solve."""
