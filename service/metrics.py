"""What each worker counts. A scrape sums the workers of one replica."""

from prometheus_client import CollectorRegistry, Counter, Histogram

REGISTRY = CollectorRegistry()

REQUEST_DURATION = Histogram(
    "pacer_request_duration_seconds",
    "Time from a request's arrival in the worker to its reply.",
    ["route", "status"],
    buckets=(0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
    registry=REGISTRY,
)
BIDS = Counter("pacer_bids_total", "Bid requests answered with a bid.", registry=REGISTRY)
NO_BIDS = Counter(
    "pacer_no_bids_total", "Bid requests answered with no bid.", ["reason"], registry=REGISTRY
)
NOTICES = Counter(
    "pacer_notices_total", "Spend reports and signed notices.", ["outcome"], registry=REGISTRY
)
CLICKS = Counter("pacer_clicks_total", "Reported clicks.", ["outcome"], registry=REGISTRY)
CONVERSIONS = Counter(
    "pacer_conversions_total", "Reported conversions.", ["outcome"], registry=REGISTRY
)
AUCTIONS = Counter(
    "pacer_auctions_total", "Auctions, with a winner or with none.", ["outcome"], registry=REGISTRY
)
CANDIDATES_LEFT_OUT = Counter(
    "pacer_candidates_left_out_total",
    "Candidates left out of an auction because their ledger could not be reached.",
    registry=REGISTRY,
)
ODD_WINS = Counter(
    "pacer_odd_wins_total",
    "Booked wins whose price was above the bid, capped at the bid, estimated, or not as quoted.",
    ["kind"],
    registry=REGISTRY,
)
EXPIRED_HOLDS = Counter(
    "pacer_expired_holds_total", "Holds released because no notice came.", registry=REGISTRY
)
LOST_LEDGERS = Counter(
    "pacer_lost_ledger_errors_total",
    "Requests and steps refused because balances are missing from Redis.",
    registry=REGISTRY,
)
REDIS_ERRORS = Counter(
    "pacer_redis_errors_total", "Redis calls that failed or timed out.", registry=REGISTRY
)
SHED = Counter("pacer_shed_requests_total", "Requests refused under overload.", registry=REGISTRY)
STEP_LAG = Histogram(
    "pacer_step_lag_seconds",
    "Time from a pacing step falling due to its end.",
    buckets=(0.01, 0.05, 0.25, 1, 5, 15, 60, 300),
    registry=REGISTRY,
)
STEP_ERRORS = Counter("pacer_step_errors_total", "Pacing steps that failed.", registry=REGISTRY)
