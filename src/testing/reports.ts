// Reports, which a worker asks for, polls and downloads. Their rows are made up.
import { randomUUID } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { isJsonObject, type JsonObject } from '../core/util/json.js';
import { marketplaceOf } from './accounts.js';
import { requireAdsProfiles, requireSellerGrant } from './apis.js';
import type { Call, Report, Routes } from './call.js';
import { adsError, json, type Reply, sellersError } from './replies.js';

const SELLER_STATUS = { queued: 'IN_QUEUE', running: 'IN_PROGRESS', done: 'DONE' };
const ADS_STATUS = { queued: 'PENDING', running: 'PROCESSING', done: 'COMPLETED' };
const METRICS = { impressions: 1200, clicks: 48, cost: 21.6 };

export const REPORT_ROUTES: Routes = {
  'POST /reports/2021-06-30/reports'(call) {
    const { seller } = requireSellerGrant(call);
    const { reportType, marketplaceIds } = call.body;
    const own: unknown[] = seller.countries.map((country) => marketplaceOf(country).id);
    const ids: unknown[] = Array.isArray(marketplaceIds) ? marketplaceIds : [];
    if (typeof reportType !== 'string' || !ids.length || !ids.every((id) => own.includes(id))) {
      throw sellersError(400, `Give a reportType, and marketplaceIds from: ${own.join(', ')}.`);
    }
    const content = `seller-sku\titem-name\tquantity\n${seller.key}-1\t${seller.name}\t12\n`;
    return json(
      { reportId: create(call, seller.id, { reportType, marketplaceIds }, content) },
      202,
    );
  },

  'GET /reports/2021-06-30/reports/:id'(call) {
    const report = find(call, requireSellerGrant(call).seller.id);
    if (!report) throw sellersError(404, 'This seller has no such report.');
    return json({
      ...report.asked,
      reportId: call.id,
      createdTime: new Date(report.createdAt).toISOString(),
      processingStatus: SELLER_STATUS[report.stage],
      ...(report.url && { reportDocumentId: call.id }),
    });
  },

  'GET /reports/2021-06-30/documents/:id'(call) {
    const url = find(call, requireSellerGrant(call).seller.id)?.url;
    if (!url) throw sellersError(404, 'This seller has no such report.');
    return json({ reportDocumentId: call.id, url, compressionAlgorithm: 'GZIP' });
  },

  'POST /reporting/reports'(call) {
    const profileId = requireAdsProfile(call);
    const { name, startDate, endDate, configuration } = call.body;
    const columns = isJsonObject(configuration) ? configuration.columns : undefined;
    if (typeof startDate !== 'string' || typeof endDate !== 'string' || !Array.isArray(columns)) {
      throw adsError(400, 'Give startDate, endDate and configuration.columns.');
    }
    const dates = { date: startDate, startDate, endDate };
    const campaign = { campaignId: Number(profileId), campaignName: 'Example campaign' };
    const values = new Map<unknown, unknown>(Object.entries({ ...dates, ...campaign, ...METRICS }));
    const row: unknown = Object.fromEntries(columns.map((one) => [one, values.get(one) ?? 0]));
    const asked = { name, startDate, endDate, configuration };
    const id = create(call, profileId, asked, JSON.stringify([row]));
    return describeAdsReport({ ...call, id }, profileId);
  },

  'GET /reporting/reports/:id': (call) => describeAdsReport(call, requireAdsProfile(call)),
};

/** As at Amazon, a file is no part of the APIs, and its URL takes no token. */
export const DOWNLOAD_ROUTES: Routes = {
  'GET /report-files/:id'(call) {
    const report = find(call, call.reports.get(call.id)?.account);
    if (!report?.url) return json({ code: 'NoSuchKey' }, 404);
    const headers = { 'Content-Type': 'application/octet-stream' };
    return { status: 200, headers, body: gzipSync(report.content) };
  },
};

function create(call: Call, account: string, asked: JsonObject, content: string): string {
  const id = randomUUID();
  call.reports.set(id, { account, asked, content, createdAt: call.clock() });
  return id;
}

type Progress = Report & { stage: keyof typeof ADS_STATUS; url: string | null };

/** The report that the path names, if it is this account's. It spends half its time in the queue. */
function find(
  { reports, id, clock, reportTime, headers }: Call,
  account?: string,
): Progress | undefined {
  const report = reports.get(id);
  if (!report || report.account !== account) return undefined;
  const age = clock() - report.createdAt;
  const url = `http://${headers.host ?? ''}/report-files/${id}`;
  if (age >= reportTime) return { ...report, stage: 'done', url };
  return { ...report, stage: age < reportTime / 2 ? 'queued' : 'running', url: null };
}

/** The id of the profile that a call is for. */
function requireAdsProfile(call: Call): string {
  const id = String(call.headers['amazon-advertising-api-scope']);
  if (requireAdsProfiles(call).some(({ profileId }) => profileId === Number(id))) return id;
  throw adsError(401, "Amazon-Advertising-API-Scope names none of this region's profiles.");
}

function describeAdsReport(call: Call, profileId: string): Reply {
  const report = find(call, profileId);
  if (!report) throw adsError(404, 'This profile has no such report.');
  return json({
    ...report.asked,
    reportId: call.id,
    createdAt: new Date(report.createdAt).toISOString(),
    status: ADS_STATUS[report.stage],
    url: report.url,
    failureReason: null,
  });
}
