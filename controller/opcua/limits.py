"""What one client, and all together, may ask of the server."""

CONNECTIONS = 64
VIEWER_SESSIONS = 48  # so that viewers cannot shut the operators out
LOGIN_S = 15.0  # from connecting to having logged in
LOGIN_WHEN_FULL_S = 3.0  # after this, a connection with no login gives way to a new one
SESSION_TIMEOUT_S = (10.0, 60.0)  # the site's operator_timeout_s is brought within these

CHUNK_BYTES = 65535
MESSAGE_BYTES = 1024 * 1024
MESSAGE_BYTES_BEFORE_LOGIN = 65535
UNREAD_BYTES = 4 * MESSAGE_BYTES  # of replies that a client has not fetched

SUBSCRIPTIONS_PER_SESSION = 10
ITEMS_PER_SESSION = 1000
ITEMS = 10_000
PUBLISHING_MS = (50.0, 60_000.0)
KEEP_ALIVE_MS = 5000.0
QUEUED_VALUES = 100
QUEUED_EVENTS = 500
UNACKNOWLEDGED_MESSAGES = 50
FILTER_CLAUSES = 200

NODES_PER_READ = 2000
NODES_PER_BROWSE = 500
REFERENCES_PER_REPLY = 10_000
PATH_STEPS_PER_REQUEST = 5000
NODES_PER_WRITE = 20
METHODS_PER_CALL = 20
NODES_PER_HISTORY_READ = 20
HISTORY_VALUES_PER_REPLY = 10_000

TEXT_CHARACTERS = 256
