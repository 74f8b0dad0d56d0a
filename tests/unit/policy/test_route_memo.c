/* A scratch that has routed other questions, under any policy, gives the same route as a new one.
 */
#include <stdio.h>

#include "fixture.h"

#define PICK(array) (array)[unit_below(ARRAY_SIZE(array))]

enum {
	LISTS = 9, /* A name can then have more hits than a likeness holds. */
};

static const char prelude[] =
	SERVERS "bind 127.0.0.1:1\nbind 127.0.0.1:2 -name lan -force-aaaa-soa\n"
		"bind 127.0.0.1:3 -no-rules\nip-set -name home -entry 192.0.2.0/24\n"
		"fakeip -inet4 198.18.0.0/15\n";

static const char *const labels[] = { "a", "b", "c" };

/* Each %s is a list. */
static const char *const lines[] = {
	"rule -domain %s -to block",
	"rule -domain %s -to a",
	"rule -domain %s -to fakeip",
	"rule -domain %s -to b -accept-ip home",
	"rule -domain %s -qtype AAAA,MX -to drop",
	"rule -domain %s -listener lan -to c",
	"rule -domain %s -client 10.0.0.0/8 -to rcode:refused",
	"rule -group g -domain %s -to a",
	"rule -group g -domain %s -to b",
	"rule -group g -domain %s -to block",
	"nameserver /domain-set:%s/c",
	"address /domain-set:%s/192.0.2.1",
	"address /domain-set:%s/-",
	"domain-rules /domain-set:%s/ -rr-ttl 5 -no-serve-expired",
	"cname /domain-set:%s/a.b.test",
	"address /c.a.test/#",
	"nameserver /b.b.test/b",
	"hosts-file hosts",
};

static void add_name(struct strbuf *out, unsigned most_labels)
{
	for (unsigned left = unit_below(most_labels + 1); left > 0; left--)
		strbuf_printf(out, "%s.", PICK(labels));
	strbuf_add_text(out, "test");
}

static void add_list(struct strbuf *config, unsigned number)
{
	static const char *const forms[][2] = {
		{ "", "" },    { "", "" },           { "*.", "" },    { "full:", "" },
		{ "a*.", "" }, { "keyword:c.", "" }, { "@@||", "^" },
	};
	struct strbuf text = { 0 };
	char name[16];

	for (unsigned left = 1 + unit_below(4); left > 0; left--) {
		const char *const *form = PICK(forms);

		strbuf_add_text(&text, form[0]);
		add_name(&text, 2);
		strbuf_printf(&text, "%s\n", form[1]);
	}
	snprintf(name, sizeof(name), "l%u", number);
	unit_write_text(name, text.data);
	strbuf_printf(config, "domain-set -name %s -file %s -hit-file %s.hit\n", name, name, name);
	strbuf_free(&text);
}

static const struct policy *random_policy(void)
{
	struct strbuf config = { 0 };
	unsigned list_count = 1 + unit_below(LISTS);
	char list[16];

	strbuf_add_text(&config, prelude);
	for (unsigned i = 0; i < list_count; i++)
		add_list(&config, i);
	for (unsigned left = 1 + unit_below(7); left > 0; left--) {
		snprintf(list, sizeof(list), "l%u", unit_below(list_count));
		strbuf_printf(&config, PICK(lines), list);
		strbuf_add_text(&config, "\n");
	}

	const struct policy *policy = make_policy(config.data);

	strbuf_free(&config);
	return policy;
}

static void write_random_query(struct strbuf *out)
{
	static const char *const pointers[] = { "2.0.18.198", "2.0.17.198", "7.2.0.192" };
	static const char *const types[] = { "A", "A", "A", "AAAA", "MX", "CNAME" };
	static const char *const origins[] = { "::1 0", "::1 0", "10.0.0.1 0", "::1 1", "::1 2" };

	strbuf_clear(out);
	if (unit_below(10) == 0) {
		strbuf_printf(out, "%s.in-addr.arpa PTR", PICK(pointers));
		return;
	}
	add_name(out, 3);
	strbuf_printf(out, " %s %s", PICK(types), PICK(origins));
}

static void describe(const struct route *route, struct strbuf *out)
{
	enum step_kind first = route->steps[0].kind;

	strbuf_clear(out);
	for (const struct route_step *step = route->steps; step < route->steps + route->step_count;
	     step++)
		strbuf_printf(out, "%d %d %p %p %p %u %d > ", step->kind, step->no_cache,
			      (const void *)step->group, (const void *)step->accept,
			      (const void *)step->answer, step->ttl, step->blocked);
	strbuf_printf(out, "list %u, files %lx, alias %p, rule %lu", route->list, route->hit_files,
		      (const void *)route->alias, route->rule_id);
	if (first == STEP_UPSTREAM || first == STEP_FAKEIP)
		strbuf_printf(out, ", id %x, caching %d %d", route->id, route->no_cache,
			      route->serve_expired);
}

START_TEST(earlier_questions_change_no_route)
{
	struct strbuf query = { 0 }, recalled = { 0 }, walked = { 0 };
	struct policy_scratch *scratch = NULL;

	unit_seed(1);
	unit_write_text("hosts", "192.0.2.7 b.a.test c.c.c.test\n");
	for (int round = 0; round < 120; round++) {
		const struct policy *policy = random_policy();
		if (!scratch)
			scratch = policy_scratch_new(policy);

		for (int i = 0; i < 200; i++) {
			write_random_query(&query);

			struct query parsed = parse_query(query.data);
			struct route route = route_of(policy, query.data);

			describe(&route, &walked);
			policy_route(policy, scratch, view_of(policy, query.data), &parsed.question,
				     &route);
			describe(&route, &recalled);
			ck_assert_msg(strcmp(recalled.data, walked.data) == 0, "%s: %s, not %s",
				      query.data, recalled.data, walked.data);
		}
		policy_release(policy);
	}
	policy_scratch_free(scratch);
	strbuf_free(&query);
	strbuf_free(&recalled);
	strbuf_free(&walked);
}
END_TEST

UNIT_SUITE("route memo")
{
	tcase_add_test(tests, earlier_questions_change_no_route);
}
