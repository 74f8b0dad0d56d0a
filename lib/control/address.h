/* The sockets behind a `control` line, for both ends. Any thread. */
#pragma once

#include "base/error.h"

struct config_control;

/**
 * A Unix socket is for @p user (or us, if NULL) and that user's group from the start. One that was
 * left behind is replaced. @return A non-blocking listening socket, or a negative errno.
 */
int address_listen(const struct config_control *address, const char *user, struct error *error);

/** @return A blocking socket, or a negative errno. */
int address_connect(const struct config_control *address, struct error *error);
