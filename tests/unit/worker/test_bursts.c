/* The short cuts of the hit path, and what keeps other work out of its way, at every SIMD level. */
#include "base/simd.h"
#include "support/unit.h"
#include "worker/scenario.h"

#define A_RECORD "upstream default * @ 600 A 192.0.2.1"
#define HIT "NOERROR 192.0.2.1 ttl=600"
#define HITS ("burst a.test x64 => " HIT)
#define LABEL "a123456789b123456789c123456789d123456789e123456789f123456"
#define TEXT LABEL LABEL LABEL LABEL

/* clang-format off */
static const struct scenario scenarios[] = {
{ "each query of a burst gets its own answer", "address /ads.test/#\naddress /here.test/192.0.2.7\nlocal-ttl 5\n", {
	A_RECORD, "upstream default b.test @ 300 A 192.0.2.2", "ask a.test x2", "ask b.test x2",
	("burst a.test, x.ads.test, b.test, a.test from=203.0.113.1, here.test, a.test AXFR, a.test spoil=13:65 => "
	 HIT ", NXDOMAIN SOA ttl=30, NOERROR 192.0.2.2 ttl=300, REFUSED, NOERROR 192.0.2.7 ttl=5, REFUSED, " HIT),
	"asked 2", "stat shard_hits 5" } },
{ "the end of a full burst is handled like its start", "address /ads.test/#\n", {
	A_RECORD, "ask a.test x2",
	("burst a.test x60, new.test, abc.test spoil=12:2, ads.test, a.test => " HIT ", pending, FORMERR, NXDOMAIN SOA ttl=30, " HIT),
	/* What is over the limit gets an empty reply with TC, unless it is malformed. */
	"limit 40 1",
	("burst a.test x39, abc.test spoil=12:2, a.test x20, abc.test spoil=12:2, ads.test, b.test from=10.0.0.1, a.test from=10.0.0.1 => "
	 HIT ", FORMERR, NOERROR, dropped, NOERROR, pending, " HIT),
	"stat rate_limited 22", "stat shard_hits 102", "wait 10" } },
{ "what only looks like a name is refused", "address /test/#\n", {
	/* The first label's length: too short, too long, and a compression pointer. */
	"burst abc.test spoil=12:2, abc.test spoil=12:9, abc.test spoil=12:192 => FORMERR, FORMERR, FORMERR",
	"stat malformed 3", "stat blocked 0" } },
{ "a zero inside a label does not end the name", "", {
	A_RECORD, "ask a\\000b.test", ("ask a\\000b.test x3 => " HIT), "asked 1" } },
{ "names on either side of a block's end are hits", "", {
	A_RECORD, ("ask " LABEL ".test"), ("ask " LABEL "x.test"), ("ask " LABEL "x.tesu"),
	("ask " LABEL ".test x3 => " HIT), ("ask " LABEL "x.test x3 => " HIT), "asked 3", "stat shard_hits 6" } },
{ "a long answer is a hit", "", {
	("upstream default * @ 600 TXT \"" TEXT "\""), "ask a.test TXT",
	("ask a.test TXT x3 => NOERROR \"" TEXT "\" ttl=600"), "stat shard_hits 3" } },
{ "late replies give way to new queries, but never stop", "", {
	A_RECORD, "send a.test x300", "poll 0 => 64", "poll 64 => 16", "poll 32 => 32", "poll 64 => 16",
	"poll 0 => 64" } },
{ "replies keep up with a flood of misses", "", {
	A_RECORD, "send a.test x300", "poll 0 => 64", "burst b.test x64 => pending", "poll 0 => 80" } },
{ "a miss in a small burst goes to the resolver at once", "", {
	A_RECORD, "ask a.test", ("burst a.test x6, b.test => " HIT ", pending"), "poll 0 => 0", "asked 2" } },
{ "a miss in a large burst waits for more, until a turn is idle", "", {
	A_RECORD, "ask a.test", ("burst a.test x7, b.test => " HIT ", pending"), "poll 0 => 0",
	("burst a.test x7, c.test => " HIT ", pending"), "poll 0 => 0", "poll 0 => 0", "asked 1", "poll 0 => 0", "asked 3" } },
{ "a miss waits for eight full bursts at most", "", {
	A_RECORD, "ask a.test", ("burst b.test, a.test x63 => pending, " HIT), HITS, HITS, HITS, HITS, HITS, HITS,
	"poll 0 => 0", "asked 1", HITS, "poll 0 => 0", "asked 2" } },
{ "half a burst of misses waits for nothing", "", {
	A_RECORD, "burst b.test x31 => pending", "poll 0 => 0", "asked 0", "burst c.test x8 => pending", "poll 0 => 0", "asked 2" } },
{ "a flush goes in shares", "", {
	A_RECORD, "send a.test names=350", "wait 10", "flush 7a.test => 1", "flush * => 4", "stat cache_entries 0",
	"stat shard_entries 0" } },
};
/* clang-format on */

START_TEST(scenario)
{
	const enum simd_level best = simd_best;

	for (simd_best = SIMD_SSE; simd_best < best; simd_best++)
		scenario_run(&scenarios[_i]);
	scenario_run(&scenarios[_i]);
}
END_TEST

UNIT_SUITE("bursts")
{
	tcase_add_loop_test(tests, scenario, 0, ARRAY_SIZE(scenarios));
}
