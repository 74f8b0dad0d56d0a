/* The commands that show the rules at work. */
#include "resolver/jobs.h"
#include "server/feature.h"

static int command_lists(struct control_call *call, UNUSED struct error *error)
{
	const struct policy *policy = server_policy(call->context);
	json_t *rows = json_array();

	for (size_t i = 0; i < policy_list_count(policy); i++) {
		const struct policy_list *list = policy_list_at(policy, i);

		json_array_append_new(
			rows,
			json_pack("{so ss sI sI ss}", "name", control_string(list->name), "kind",
				  list->holds_addresses ? "ip-set" : "domain-set", "entries",
				  (json_int_t)list->entries, "skipped", (json_int_t)list->skipped,
				  "state", list->incomplete ? "downloading" : "loaded"));
	}
	policy_release(policy);
	control_reply(call, rows);
	return 0;
}

static int by_rule_then_newest(const void *a, const void *b)
{
	const struct rule_cache_line *left = a, *right = b;

	if (left->rule_id != right->rule_id)
		return left->rule_id < right->rule_id ? -1 : 1;
	return (left->noted_ms < right->noted_ms) - (left->noted_ms > right->noted_ms);
}

static int command_rule_cache(struct control_call *call, UNUSED struct error *error)
{
	struct server *server = call->context;
	struct rule_cache_job job = { 0 };

	/* The lock keeps every resolver on the policy that the lines are read with. */
	pthread_mutex_lock(&server->change_lock);

	const struct policy *policy = server_policy(server);

	VEC_FOREACH(thread, &server->resolvers)
		resolver_thread_call(*thread, resolver_job_rule_cache, &job);
	pthread_mutex_unlock(&server->change_lock);

	if (job.lines.count > 0)
		qsort(job.lines.items, job.lines.count, sizeof(*job.lines.items),
		      by_rule_then_newest);
	VEC_FOREACH(line, &job.lines) {
		char rule[POLICY_RULE_TEXT_MAX];

		if (line == job.lines.items || line[-1].rule_id != line->rule_id)
			control_line(call, "|%s|%s|", policy_rule_text(policy, line->rule_id, rule),
				     line->group->name);
	}
	VEC_FREE(&job.lines);
	policy_release(policy);
	return 0;
}

static const struct control_command commands[] = {
	{ "lists", "", "show each list's size", 0, 0, command_lists },
	{ "rule-cache", "", "show which upstream last answered for each rule", 0, 0,
	  command_rule_cache },
	{ 0 },
};

const struct feature policy_feature = { .commands = commands };
