/* Builds policies from text, and writes routes and answers as short strings to compare. */
#pragma once

#include "config/config.h"
#include "policy/build.h"
#include "support/unit.h"

/** The default group, and the groups a, b and c. It takes up four lines. */
#define SERVERS                                                                                    \
	"server 127.0.0.1\n"                                                                       \
	"server 127.0.0.2 -group a -e\n"                                                           \
	"server 127.0.0.3 -group b -e\n"                                                           \
	"server 127.0.0.4 -group c -e\n"

/** The text is test.conf in the test's directory. It must parse, but need not build. */
const struct policy *try_policy(const char *text, const struct policy_inputs *inputs,
				struct diag *diag);
const struct policy *make_policy(const char *text);

/** A query is "NAME [TYPE [CLIENT [LISTENER]]]"; by default A, from 127.0.0.1 to listener 0. */
struct query {
	struct dns_question question;
	struct ip client;
	uint16_t listener;
};

struct query parse_query(const char *text);
uint16_t view_of(const struct policy *policy, const char *query);
/** From a new scratch, so that the rules are walked. */
struct route route_of(const struct policy *policy, const char *query);

/* The results of these last until the next call. */

/** "1.2.3.4,::1", "CNAME:x.test,1.2.3.4", "NODATA", "NXDOMAIN" or, with no SOA, "rcode:NAME". */
const char *show_answer(const struct dns_question *question, const struct dns_answer *answer);
/** Steps joined by " > ": a group ("a?" has -accept-ip), an answer, "drop" or "fakeip". */
const char *show_route(const struct policy *policy, const char *query);

/** Records in zone-file form, a line each, whose owners are written out. Release with free(). */
struct dns_answer *make_answer(const struct dns_question *question, const char *records,
			       bool authentic);
