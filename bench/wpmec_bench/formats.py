from wpmec_bench.text.numbers import percent as percent, with_interval as with_interval
