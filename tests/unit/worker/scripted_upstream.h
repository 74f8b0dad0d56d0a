/* An exchanger that answers from a script, on the scenarios' fake clock. */
#pragma once

#include "base/vec.h"
#include "upstream/exchange.h"

enum {
	SCRIPTED_ANSWER_MS = 10,
	SCRIPTED_TIMEOUT_MS = 2000
};

struct scripted_line {
	char *group, *name, *reply;
};

struct scripted_call {
	struct exchange *exchange;
	char *reply;
	uint64_t due_ms;
};

struct scripted_upstream {
	struct exchanger exchanger;
	const uint64_t *now_ms;
	struct dns_builder *builder;
	VEC(struct scripted_line) script;
	VEC(struct scripted_call) calls;
	VEC(char *) log; /**< "GROUP NAME", then " do" and " cd" if set, for each exchange. */
};

void scripted_upstream_init(struct scripted_upstream *upstream, const uint64_t *now_ms);
void scripted_upstream_deinit(struct scripted_upstream *upstream);

/**
 * From now on @p group answers @p name ("*" for any) with @p reply: "silent", or parts joined by
 * ";" that are each an rcode, "slow", or a record such as "@ 60 A 192.0.2.1" (@ is the name asked).
 * A name without a line gets silence.
 */
void scripted_upstream_set(struct scripted_upstream *upstream, const char *group, const char *name,
			   const char *reply);

/** Finishes the exchanges that are due. @return When the next one is, or UINT64_MAX. */
uint64_t scripted_upstream_run(struct scripted_upstream *upstream);
