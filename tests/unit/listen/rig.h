/* The listeners' parts on real loopback sockets, turned by the test's thread on a fake clock. */
#pragma once

#include "config/config.h"
#include "fake_worker.h"
#include "listen/streams.h"
#include "listen/udp.h"
#include "support/unit.h"

enum {
	RIG_IDLE_MS = 30000,
	RIG_CONNECTIONS = 6,
	RIG_CLIENT_CONNECTIONS = 3,
};

struct rig {
	uint16_t port;
	uint16_t named; /**< The id of the listener that has a -name. */
	struct worker worker;
	struct bound_sockets sockets;
	struct poller poller;
	struct batch batch;
	struct udp *udp;
	struct streams *streams;
};

extern struct rig rig;

#define COUNTED(name) counter_get(&rig.worker.counters.name)

/** Turns the rig until @p condition holds; fails after many idle rounds. */
#define TURN_UNTIL(condition)                                                                      \
	for (unsigned turns = 0; !(condition); rig_turn(5))                                        \
		if (++turns > 4000)                                                                \
	ck_abort_msg("never true: %s", #condition)

/** Loads @p lines, in which each PORT stands for `rig.port`, a free one. */
const struct config *rig_config(const char *lines);
/** Writes NAME.crt and NAME.key, and returns the directives that use them. */
const char *rig_certificate(const char *name);

void rig_start(const char *lines);
void rig_stop(void);
/** One round. @return Whether anything was ready. */
bool rig_turn(int timeout_ms);
/** Turns until nothing happens any more, lets time pass, and does so again. */
void rig_pass(uint64_t milliseconds);

/** A non-blocking socket of @p type, from the optional address @p from. */
int rig_connect(int type, const char *from, const char *to);
void rig_send(int fd, const void *data, size_t size);
/** Exactly @p size bytes of a stream. */
void rig_receive(int fd, void *data, size_t size);
/** Whether the server has ended the connection; skips what it has sent. */
bool rig_is_closed(int fd);
