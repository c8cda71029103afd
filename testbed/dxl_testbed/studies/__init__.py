"""A study is many runs at once: a sweep, a comparison of learners, or the paper's figures."""
