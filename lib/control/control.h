/*
 * The control sockets: one for each `control` line. A thread accepts, and each connection has a
 * thread of its own, so a slow client or command holds up nobody else.
 *
 * These calls are for one thread, and never for a handler.
 */
#pragma once

#include "control/command.h"

#define CONTROL_CONNECTIONS_MAX 64 /**< To each socket; a newcomer displaces an idle one. */

struct config;
struct control;

/**
 * Binds the sockets and reads the secrets, so privileges may be dropped afterwards; a Unix socket
 * goes to the configured user. Borrows @p tables, and keeps no pointer into @p config.
 * NULL on failure.
 */
struct control *control_open(const struct config *config,
			     const struct control_command *const *tables, void *context,
			     struct error *error);

/** Starts accepting. The threads inherit the caller's CPUs and signal mask. */
int control_start(struct control *control, struct error *error);

/**
 * Waits for running handlers to return, sends their replies, ends every connection and removes
 * the Unix sockets. Whatever a handler waits for must keep running until then. NULL is allowed.
 */
void control_close(struct control *control);
