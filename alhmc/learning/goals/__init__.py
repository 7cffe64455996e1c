"""What a study is after: one Pf, a sweep or a design."""
