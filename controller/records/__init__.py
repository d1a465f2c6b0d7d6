"""The record: a synced, hash-chained journal of everything that the controller saw and did."""
