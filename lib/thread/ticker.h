/* A helper thread that runs one function at intervals, for work that may block. */
#pragma once

#include "base/util.h"

struct ticker;

/** @return Milliseconds until the next call. */
typedef uint64_t ticker_fn(void *context);

/** Calls @p tick at once, and then as it asks. @p name has at most 15 characters. */
struct ticker *ticker_start(const char *name, ticker_fn *tick, void *context);
/** Any thread. Brings the next call forward to now. */
void ticker_kick(struct ticker *ticker);
/** Waits for a running call to end, and frees. Accepts NULL. */
void ticker_stop(struct ticker *ticker);
