/* The settings that are fixed while the server runs. Each is written out, and the texts compared.
 */
#include <inttypes.h>

#include "config/config.h"

static void add_optional(struct strbuf *out, const char *text)
{
	strbuf_printf(out, "%s\n", text ? text : "");
}

static void add_cpus(struct strbuf *out, const struct config_cpus *cpus)
{
	VEC_FOREACH(cpu, cpus)
		strbuf_printf(out, "%u,", *cpu);
}

static void add_endpoint(struct strbuf *out, const struct endpoint *endpoint)
{
	char text[IP_TEXT_MAX];

	strbuf_printf(out, "%s%%%u\n", endpoint_format(endpoint, text), endpoint->scope);
}

static void describe_ports(const struct config *config, struct strbuf *out)
{
	char text[IP_TEXT_MAX];

	VEC_FOREACH(port, &config->ports) {
		strbuf_printf(out, "\n%s %s %u %u %u ", port->name, port->dev, port->queues,
			      port->vlan, port->mtu);
		add_cpus(out, &port->cpus);
		VEC_FOREACH(prefix, &port->ips)
			strbuf_printf(out, " ip %s", ip_prefix_format(prefix, text));
		VEC_FOREACH(ip, &port->service_ips)
			strbuf_printf(out, " service %s", ip_format(ip, text));
		VEC_FOREACH(ip, &port->gateways)
			strbuf_printf(out, " gateway %s", ip_format(ip, text));
	}
}

static void describe_listeners(const struct config *config, struct strbuf *out)
{
	VEC_FOREACH(listener, &config->listeners) {
		add_optional(out, listener->label);
		add_endpoint(out, &listener->endpoint);
	}
}

static void describe_service_cpus(const struct config *config, struct strbuf *out)
{
	add_cpus(out, &config->service_cpus);
}

static void describe_resolvers(const struct config *config, struct strbuf *out)
{
	strbuf_printf(out, "%u", config->resolvers);
}

static void describe_dpdk_args(const struct config *config, struct strbuf *out)
{
	VEC_FOREACH(word, &config->dpdk_args)
		add_optional(out, *word);
}

static void describe_poll(const struct config *config, struct strbuf *out)
{
	strbuf_printf(out, "%d", config->poll_spin);
}

static void describe_controls(const struct config *config, struct strbuf *out)
{
	VEC_FOREACH(control, &config->controls) {
		add_optional(out, control->path);
		add_endpoint(out, &control->endpoint);
		add_optional(out, control->secret_file);
	}
}

static void describe_http(const struct config *config, struct strbuf *out)
{
	add_endpoint(out, &config->http.endpoint);
	add_optional(out, config->http.secret_file);
	add_optional(out, config->http.ui_directory);
}

static void describe_user(const struct config *config, struct strbuf *out)
{
	add_optional(out, config->user);
}

static void describe_cache_size(const struct config *config, struct strbuf *out)
{
	if (!config->cache.memory_size)
		strbuf_printf(out, "%u", config->cache.instances.items[0].size);
}

static void describe_cache_memory(const struct config *config, struct strbuf *out)
{
	strbuf_printf(out, "%" PRIu64, config->cache.memory_size);
}

static void describe_cache_instances(const struct config *config, struct strbuf *out)
{
	for (size_t i = 1; i < config->cache.instances.count; i++)
		strbuf_printf(out, "%s %u\n", config->cache.instances.items[i].name,
			      config->cache.instances.items[i].size);
}

static void describe_state_file(const struct config *config, struct strbuf *out)
{
	add_optional(out, config->store.file);
}

static void describe_cache_id(const struct config *config, struct strbuf *out)
{
	add_optional(out, config->store.cache_id);
}

static void describe_store_fakeip(const struct config *config, struct strbuf *out)
{
	strbuf_printf(out, "%d", config->store.file && config->store.fakeip);
}

static void describe_store_rdrc(const struct config *config, struct strbuf *out)
{
	strbuf_printf(out, "%d", config->store.file && config->store.rdrc);
}

static void describe_rdrc_size(const struct config *config, struct strbuf *out)
{
	strbuf_printf(out, "%u", config->store.rdrc_size);
}

static const struct fixed_setting {
	const char *name;
	void (*describe)(const struct config *config, struct strbuf *out);
} fixed_settings[] = {
	{ "port", describe_ports },
	{ "bind", describe_listeners },
	{ "service-cpus", describe_service_cpus },
	{ "resolvers", describe_resolvers },
	{ "dpdk-args", describe_dpdk_args },
	{ "poll", describe_poll },
	{ "control", describe_controls },
	{ "http", describe_http },
	{ "user", describe_user },
	{ "cache-size", describe_cache_size },
	{ "cache-mem-size", describe_cache_memory },
	{ "domain.cache", describe_cache_instances },
	{ "state-file", describe_state_file },
	{ "cache-id", describe_cache_id },
	{ "store-fakeip", describe_store_fakeip },
	{ "store-rdrc", describe_store_rdrc },
	{ "rdrc-size", describe_rdrc_size },
};

bool config_restart_needed(const struct config *old, const struct config *new, struct strbuf *names)
{
	bool needed = false;

	for (size_t i = 0; i < ARRAY_SIZE(fixed_settings); i++) {
		struct strbuf before = { 0 }, after = { 0 };

		fixed_settings[i].describe(old, &before);
		fixed_settings[i].describe(new, &after);
		if (strcmp(strbuf_text(&before), strbuf_text(&after)) != 0) {
			strbuf_printf(names, "%s%s", needed ? ", " : "", fixed_settings[i].name);
			needed = true;
		}
		strbuf_free(&before);
		strbuf_free(&after);
	}
	return needed;
}
