// The console's sections, in the order of the menu. A page is a function of
// {name, query, signal} that resolves to its content; "*" in its path is name.
// A customer's token has no section that is staffOnly.
import { alertsPage } from './views/alerts.js';
import { auditPage } from './views/audit.js';
import { customerForm } from './views/customer-form.js';
import { customerPage, customersPage } from './views/customers.js';
import { explainPage } from './views/explain.js';
import { mappingForm } from './views/mapping-form.js';
import { mappingPage } from './views/mapping.js';
import { mappingsPage, staticMappingsPage } from './views/mappings.js';
import { overviewPage } from './views/overview.js';
import { peerPage, peersPage } from './views/peers.js';
import { conflictsPage, refusalsPage } from './views/problems.js';
import { siteForm } from './views/site-form.js';
import { sitePage, sitesPage } from './views/sites.js';
import { subscriberForm } from './views/subscriber-form.js';
import { subscriberPage, subscribersPage } from './views/subscribers.js';
import { subscriptionsPage } from './views/subscriptions.js';
import { tokensPage } from './views/tokens.js';
import { usagePage } from './views/usage.js';

export const sections = [
  {
    title: 'Overview',
    path: '/',
    pages: { '/': overviewPage, '/refusals': refusalsPage, '/conflicts': conflictsPage },
  },
  {
    title: 'Customers',
    path: '/customers',
    pages: {
      '/customers': customersPage,
      '/new-customer': customerForm,
      '/customers/*': customerPage,
      '/customers/*/edit': customerForm,
    },
    staffOnly: true,
  },
  {
    title: 'Sites',
    path: '/sites',
    pages: { '/sites': sitesPage, '/new-site': siteForm, '/sites/*': sitePage, '/sites/*/edit': siteForm },
  },
  {
    title: 'Subscribers',
    path: '/subscribers',
    pages: {
      '/subscribers': subscribersPage,
      '/new-subscriber': subscriberForm,
      '/subscribers/*': subscriberPage,
      '/subscribers/*/edit': subscriberForm,
    },
  },
  {
    title: 'Mappings',
    path: '/mappings',
    pages: {
      '/mappings': mappingsPage,
      '/static-mappings': staticMappingsPage,
      '/new-mapping': mappingForm,
      '/mappings/*': mappingPage,
      '/mappings/*/edit': mappingForm,
    },
  },
  { title: 'Peers', path: '/peers', pages: { '/peers': peersPage, '/peers/*': peerPage }, staffOnly: true },
  { title: 'Subscriptions', path: '/subscriptions', pages: { '/subscriptions': subscriptionsPage } },
  { title: 'Alerts', path: '/alerts', pages: { '/alerts': alertsPage } },
  { title: 'Explain', path: '/explain', pages: { '/explain': explainPage }, staffOnly: true },
  { title: 'Usage', path: '/usage', pages: { '/usage': usagePage } },
  { title: 'Audit', path: '/audit', pages: { '/audit': auditPage } },
  { title: 'Tokens', path: '/tokens', pages: { '/tokens': tokensPage }, adminOnly: true },
];
