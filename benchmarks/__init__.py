"""Who wins: experiments, statistics, reports, the paper's results and speed."""
