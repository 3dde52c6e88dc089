// The gateway needs no configuration. These stop Next.js from writing files for coding agents here,
// and from looking for upgrades.
export default { agentRules: false, experimental: { agentUpgrade: false } };
