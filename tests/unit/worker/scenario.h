/*
 * Runs two real workers and a real resolver on one thread, with a fake clock and a scripted
 * upstream. A scenario is a configuration and steps, each a line of words:
 *
 *	upstream GROUP NAME REPLY      see scripted_upstream_set()
 *	ask NAME [OPTION...] [=> REPLY]  asks, waits for the reply and compares it
 *	send NAME [OPTION...]          asks without waiting
 *	burst QUERY, QUERY... => REPLY, REPLY...  asks in one burst; a miss is "pending"
 *	limit RATE SLIP                sets the first worker's rate limit
 *	wait MILLISECONDS | Ns | Nh    lets time pass
 *	asked N [TEXT]                 N upstream exchanges so far, or N whose log line is TEXT
 *	order TEXT, TEXT...            the log lines of the latest exchanges
 *	stat NAME N                    a counter, summed over the workers or of the resolver
 *	flush NAME | * [=> N]          as the control command, in N shares
 *	poll N => M                    after N local queries one poll delivers M of the late replies
 *	reload CONFIGURATION           in place of the scenario's
 *
 * The lists near.txt (192.0.2.0/24) and names.txt (listed.test) lie beside the configuration.
 * OPTION is a type, `do`, `cd`, `worker1`, `from=ADDRESS`, `xN` (N times), `names=N` (N names,
 * with a number before NAME), or `spoil=AT:BYTE` to change a byte of the message. REPLY is
 * "dropped", or the rcode, each record's data, `ttl=N` if there are records, `stale` for that
 * extended error and `waited=MS` if the clock had to move.
 */
#pragma once

struct scenario {
	const char *name;
	const char *config; /**< Follows lines that define the groups default, near and far. */
	const char *steps[32];
};

void scenario_run(const struct scenario *scenario);
