#include "base/util.h"
#include "support/unit.h"
#include "worker/scenario.h"

#define SETS "domain-set -name names -file names.txt\nip-set -name near -file near.txt\n"
#define FILTERED SETS "rule -domain names -to near -accept-ip near\n"
#define RELOAD(configuration) ("reload " configuration)
#define TWO_GROUPS "upstream near * @ 600 A 192.0.2.1", "upstream far * @ 600 A 198.51.100.1"

/* clang-format off */
static const struct scenario scenarios[] = {
{ "clients routed apart keep their own answers", "rule -client 10.1.0.0/16 -to near\nfinal -to far\n", {
	TWO_GROUPS, "ask a.test from=10.1.0.1 => NOERROR 192.0.2.1 ttl=600 waited=10",
	"ask a.test from=10.2.0.1 => NOERROR 198.51.100.1 ttl=600 waited=10",
	"ask a.test from=10.1.9.9 x2 => NOERROR 192.0.2.1 ttl=600",
	"ask a.test from=10.2.9.9 x2 => NOERROR 198.51.100.1 ttl=600",
	"ask a.test from=203.0.113.1 => REFUSED", "asked 2" } },
{ "clients routed alike share one", SETS "rule -client 10.1.0.0/16 -domain names -to block\n", {
	"upstream default * @ 60 A 192.0.2.1", "ask a.test from=10.1.0.1", "ask a.test", "asked 1",
	"upstream default * @ 60 A 192.0.2.2", "wait 61s", "ask a.test", "wait 10",
	"ask a.test from=10.1.0.1 => NOERROR 192.0.2.2 ttl=60", "asked 2" } },
{ "a blocked CNAME target blocks on miss, hit and after a reload", "", {
	"upstream default * @ 600 CNAME x.listed.test.; x.listed.test. 600 A 192.0.2.1", "ask a.test x2",
	RELOAD(SETS "rule -domain names -to rcode:refused"), "ask a.test x2 => REFUSED",
	"ask b.test => REFUSED waited=10", "ask b.test => REFUSED", "stat blocked 4",
	"reload", "ask b.test => NOERROR x.listed.test. 192.0.2.1 ttl=600" } },
{ "a reload keeps what it does not reroute", "", {
	TWO_GROUPS, "upstream default * @ 600 A 192.0.2.9", "ask a.test", "ask listed.test",
	RELOAD(SETS "rule -domain names -to far"),
	"ask a.test => NOERROR 192.0.2.9 ttl=600", "stat shard_hits 1",
	"ask listed.test => NOERROR 198.51.100.1 ttl=600 waited=10",
	"reload acl-allow 10.0.0.0/8", "ask a.test => REFUSED" } },
{ "a query in flight follows the new rules", "", {
	TWO_GROUPS, "upstream default * @ 600 A 192.0.2.9", "send a.test", "send listed.test",
	RELOAD(SETS "rule -domain names -to drop\nfinal -to far"), "wait 20",
	"stat dropped_policy 1", "ask a.test => NOERROR 198.51.100.1 ttl=600" } },
{ "a reload retimes the cache", "", {
	"upstream default * @ 60 A 192.0.2.1", "ask a.test x2", "ask b.test", "wait 10s",
	"reload prefetch-domain yes\nserve-expired no", "wait 55s", "stat prefetches 1",
	"stat cache_entries 1", "ask b.test => NOERROR 192.0.2.1 ttl=60 waited=10" } },
{ "a rejected answer moves on and is remembered", FILTERED "final -to far\nrdrc-timeout 1h\n", {
	TWO_GROUPS, "upstream near a.listed.test @ 600 A 203.0.113.1",
	"ask a.listed.test => NOERROR 198.51.100.1 ttl=600 waited=20", "flush *",
	"ask a.listed.test => NOERROR 198.51.100.1 ttl=600 waited=10", "asked 1 near a.listed.test",
	"flush *", "wait 1h", "wait 1s", "ask a.listed.test", "asked 2 near a.listed.test" } },
{ "errors and empty answers move on but record nothing", FILTERED "final -to far\n", {
	TWO_GROUPS, "upstream near * silent", "ask listed.test => NOERROR 198.51.100.1 ttl=600 waited=2010",
	"flush *", "upstream near * test. 60 SOA ns. admin. 1 1 1 1 60", "ask listed.test", "flush *",
	"upstream near * @ 600 A 192.0.2.1", "ask listed.test => NOERROR 192.0.2.1 ttl=600 waited=10",
	"stat answers_rejected 0" } },
{ "rule.cache changes speed, never the answer", FILTERED "final -to far\n", {
	TWO_GROUPS, "upstream near * slow; @ 600 A 203.0.113.1",
	"ask a.listed.test => NOERROR 198.51.100.1 ttl=600 waited=1010",
	"ask b.listed.test => NOERROR 198.51.100.1 ttl=600 waited=1000",
	RELOAD(FILTERED "final -to far"),
	"ask c.listed.test => NOERROR 198.51.100.1 ttl=600 waited=1010",
	"upstream near * slow; @ 600 A 192.0.2.1",
	"ask d.listed.test => NOERROR 192.0.2.1 ttl=600 waited=1000", "stat rule_cache_hits 2" } },
{ "an outage does not turn an accepted name into a blocked one", FILTERED "final -to rcode:refused\n", {
	"upstream near * @ 60 A 192.0.2.1", "ask listed.test", "upstream near * silent", "wait 61s",
	"ask listed.test", "wait 5s", "ask listed.test => NOERROR 192.0.2.1 ttl=3 stale",
	"upstream near * @ 60 A 203.0.113.1", "wait 60s", "ask listed.test", "wait 10",
	"ask listed.test => REFUSED" } },
{ "a cname is resolved under its target's rules", "cname /a.test/b.test\nnameserver /b.test/far\n", {
	TWO_GROUPS, "ask x.a.test => NOERROR b.test. 198.51.100.1 ttl=600 waited=10",
	"ask y.a.test x2 => NOERROR b.test. 198.51.100.1 ttl=600",
	"ask b.test x2 => NOERROR 198.51.100.1 ttl=600", "asked 1" } },
{ "replies hold at most max-reply-ip-num addresses", "max-reply-ip-num 1\n", {
	"upstream default * @ 60 A 192.0.2.1; @ 60 A 192.0.2.2", "ask a.test",
	"ask a.test => NOERROR 192.0.2.1 ttl=60",
	"reload", "ask a.test => NOERROR 192.0.2.1 192.0.2.2 ttl=60" } },
{ "each cache instance has its own size and TTL bounds",
  SETS "domain.cache small -size 2 -max-ttl 30\nrule -domain names -to near -cache small\nfinal -to far\n", {
	TWO_GROUPS, "ask a.test names=5", "ask .listed.test names=5 => NOERROR 192.0.2.1 ttl=30 waited=10",
	"stat cache_entries 7" } },
};
/* clang-format on */

START_TEST(scenario)
{
	scenario_run(&scenarios[_i]);
}
END_TEST

UNIT_SUITE("routing")
{
	tcase_add_loop_test(tests, scenario, 0, ARRAY_SIZE(scenarios));
}
