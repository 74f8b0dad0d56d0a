#include "dataplane/plan.h"

#include "base/alloc.h"
#include "dataplane/ethtool.h"

static int check_unique(const struct plan *plan, unsigned index, struct error *error)
{
	for (unsigned earlier = 0; earlier < index; earlier++) {
		const char *shared = device_shared(&plan->devices[index], &plan->devices[earlier]);

		if (shared)
			return error_set(
				error, -EEXIST,
				"port %s has the device %s already; number virtual devices "
				"apart, as in net_af_xdp0 and net_af_xdp1",
				plan->config->ports.items[earlier].name, shared);
	}
	for (unsigned other = 0; other <= index; other++) {
		const char *shared =
			device_shared_interface(&plan->devices[index], &plan->devices[other]);

		if (shared)
			return error_set(error, -EEXIST, "port %s has the interface %s already",
					 plan->config->ports.items[other].name, shared);
	}
	return 0;
}

static int add_device(struct plan *plan, const struct config_port *port, const char *sysfs,
		      struct error *error)
{
	struct device *device = &plan->devices[port->id];
	int result = device_parse(device, port->dev, port->queues, error);

	if (!result && port->vlan && device->kind == DEVICE_AF_XDP &&
	    ethtool_is_veth(device->interface))
		result = device_replace_xdp(device, port->queues, error);
	if (!result)
		result = device_find_members(device, plan->config->dpdk_args.items,
					     plan->config->dpdk_args.count, error);
	if (!result)
		result = check_unique(plan, port->id, error);
	if (result) {
		struct error cause = *error;

		return error_set(error, result, "port %s: %s", port->name, cause.text);
	}
	struct port_hardware *hardware = &plan->hardware[port->id];

	*hardware = (struct port_hardware){ .node = -1,
					    .member_count = (unsigned)device_part_count(device) };
	DEVICE_FOREACH_PART(part, device) {
		long node = device_node(part, sysfs);

		if (node >= 0 && node < MACHINE_NODES_MAX) {
			hardware->node = hardware->node < 0 ? (int)node : hardware->node;
			hardware->member_nodes |= 1U << node;
		}
		if (part->kind == DEVICE_PCI && device_lacks_iommu(part->name, sysfs))
			plan->needs_hugepages = part->name;
	}
	return 0;
}

struct plan *plan_new(const struct config *config, const char *sysfs, struct error *error)
{
	struct plan *plan = xcalloc(1, sizeof(*plan));

	plan->config = config;
	machine_read(&plan->machine, sysfs);
	VEC_FOREACH(port, &config->ports) {
		if (add_device(plan, port, sysfs, error)) {
			plan_free(plan);
			return NULL;
		}
	}
	return plan;
}

int plan_complete(struct plan *plan, struct error *error)
{
	int nodes[CONFIG_PORTS_MAX];

	for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
		nodes[i] = plan->hardware[i].node;
	int result = cpu_plan_make(&plan->cpus, &plan->machine, plan->config, nodes, error);

	if (!result && plan->config->ports.count)
		memory_plan_make(&plan->memory, &plan->machine, plan->config, &plan->cpus,
				 plan->hardware);
	return result;
}

void plan_free(struct plan *plan)
{
	for (size_t i = 0; plan && i < ARRAY_SIZE(plan->devices); i++)
		device_deinit(&plan->devices[i]);
	free(plan);
}

static void add_cpus(struct strbuf *out, cpu_set_t cpus)
{
	char *list = cpu_set_format(&cpus);

	strbuf_printf(out, " on CPU%s %s", CPU_COUNT(&cpus) > 1 ? "s" : "", list);
	free(list);
}

/* scripts/setup-host reads the statements about ports and nodes. */
void plan_describe(const struct plan *plan, const char *separator, struct strbuf *out)
{
	const struct cpu_plan *cpus = &plan->cpus;

	VEC_FOREACH(port, &plan->config->ports) {
		strbuf_printf(out, "port %s (", port->name);
		DEVICE_FOREACH_PART(part, &plan->devices[port->id])
			strbuf_printf(out, "%s%s",
				      part == device_parts(&plan->devices[port->id]) ? "" : " ",
				      part->name);
		strbuf_printf(out, "): %u worker%s", port->queues, port->queues > 1 ? "s" : "");
		add_cpus(out, cpu_set_of(cpus->workers[port->id], port->queues));
		strbuf_add_text(out, separator);
	}
	strbuf_printf(out, "%u resolver%s", cpus->resolver_count,
		      cpus->resolver_count > 1 ? "s" : "");
	add_cpus(out, cpus->resolvers_have_cpus ? cpu_set_of(cpus->resolvers, cpus->resolver_count)
						: cpus->service);
	if (plan->config->has_store) {
		strbuf_printf(out, "%sthe store", separator);
		add_cpus(out, cpu_plan_of_store(cpus));
	}
	strbuf_printf(out, "%sother threads", separator);
	add_cpus(out, cpus->service);
	for (int node = 0; node < MACHINE_NODES_MAX; node++)
		if (plan->memory.megabytes[node])
			strbuf_printf(out, "%snode %d: %zu MB of hugepages", separator, node,
				      plan->memory.megabytes[node]);
}

int plan_check_hugepages(const struct plan *plan, const size_t *megabytes, struct error *error)
{
	int node = memory_plan_short_node(&plan->memory, megabytes);

	if (node < 0)
		return 0;
	return error_set(error, -ENOMEM,
			 "NUMA node %d has %zu MB and needs %zu; run `shardns-setup-host -c %s`",
			 node, megabytes[node], plan->memory.megabytes[node],
			 plan->config->files.items[0]);
}

struct plan *plan_adopt(const struct config *config, struct error *error)
{
	struct plan *plan = plan_new(config, "/sys", error);
	struct strbuf text = { 0 };

	if (!plan || machine_read_own_cpus(&plan->machine, error) || plan_complete(plan, error) ||
	    (!CPU_EQUAL(&plan->cpus.service, &plan->machine.affinity) &&
	     cpu_set_enter(&plan->cpus.service, error))) {
		plan_free(plan);
		return NULL;
	}
	plan_describe(plan, "; ", &text);
	log_at(config->ports.count || plan->cpus.store_has_cpu ? LEVEL_NOTICE : LEVEL_INFO,
	       "plan: %s", strbuf_text(&text));
	strbuf_free(&text);
	if (plan->cpus.service_shares)
		log_notice("the service threads share CPUs with the workers; for full speed leave "
			   "them one of their own");
	return plan;
}
