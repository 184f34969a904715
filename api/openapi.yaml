openapi: 3.0.3
info:
  title: consentd
  version: "1"
  description: |
    Checks, records and revokes subscribers' consent to SMS.

    A token of the tenant role acts for its own tenant only, and may leave `tenantId` out. Other roles name the tenant.
    Unknown fields and query parameters are refused. `x-roles` lists who may make each call.
  license: {name: Apache-2.0, url: "https://www.apache.org/licenses/LICENSE-2.0"}
servers:
  - url: /
security:
  - bearer: []
paths:
  /v1/consent/check:
    get:
      operationId: checkConsent
      summary: Say whether a tenant may send a message to a number
      x-roles: [tenant, service, support, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - {name: msisdn, in: query, required: true, schema: {$ref: "#/components/schemas/MSISDN"}}
        - {name: scope, in: query, description: TRANSACTIONAL by default., schema: {$ref: "#/components/schemas/Scope"}}
        - {name: lane, in: query, schema: {$ref: "#/components/schemas/Lane"}}
      responses:
        "200":
          description: The verdict.
          content: {application/json: {schema: {$ref: "#/components/schemas/Verdict"}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: checkConsentBatch
      summary: Check up to 10,000 numbers
      x-roles: [tenant, service, support, admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [msisdns]
              properties:
                tenantId: {$ref: "#/components/schemas/TenantID"}
                msisdns: {type: array, maxItems: 10000, items: {type: string}}
                scope: {$ref: "#/components/schemas/Scope"}
                lane: {$ref: "#/components/schemas/Lane"}
      responses:
        "200":
          description: A verdict for each number, in order. One that is not E.164 gets the reason INVALID_ARGUMENT.
          content:
            application/json:
              schema:
                type: object
                required: [results]
                properties:
                  results: {type: array, items: {$ref: "#/components/schemas/Verdict"}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/records:
    post:
      operationId: recordConsent
      summary: Record an opt-in
      description: Evidence that is not newer than the number's latest opt-out gets 409 CONFLICT, and a suspended tenant 409 FAILED_PRECONDITION.
      x-roles: [tenant, service, admin]
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/RecordRequest"}}}
      responses:
        "201":
          description: The new record.
          content: {application/json: {schema: {$ref: "#/components/schemas/Recorded"}}}
        "200":
          description: The current record, which already says as much.
          content: {application/json: {schema: {$ref: "#/components/schemas/Recorded"}}}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listRecords
      summary: List a tenant's current records, in a fixed but meaningless order
      x-roles: [tenant, support, regulator, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/scope"
        - $ref: "#/components/parameters/status"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200": {$ref: "#/components/responses/Records"}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/records/{msisdn}:
    delete:
      operationId: revokeConsent
      summary: Opt a number out, whether or not it has a record
      x-roles: [tenant, service, support, admin]
      parameters:
        - $ref: "#/components/parameters/msisdn"
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/scope"
        - {name: sourceRef, in: query, description: "The caller's own reference, such as a ticket.", schema: {type: string, maxLength: 512}}
        - {name: declined, in: query, description: "The subscriber was asked and said no, as opposed to withdrawing a consent.", schema: {type: boolean}}
        - $ref: "#/components/parameters/idempotencyKey"
      responses:
        "200":
          description: The opt-out in force for each scope. recordId and revokedAt repeat those of the first.
          content:
            application/json:
              schema:
                type: object
                required: [recordId, revokedAt, records]
                properties:
                  recordId: {$ref: "#/components/schemas/RecordID"}
                  revokedAt: {$ref: "#/components/schemas/Time"}
                  records:
                    type: array
                    items:
                      type: object
                      required: [scope, recordId, revokedAt]
                      properties:
                        scope: {$ref: "#/components/schemas/Scope"}
                        recordId: {$ref: "#/components/schemas/RecordID"}
                        revokedAt: {$ref: "#/components/schemas/Time"}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/records/{msisdn}/history:
    get:
      operationId: listHistory
      summary: List a number's records, newest first
      description: Where neither the token nor the call names a tenant, it lists those of every tenant.
      x-roles: [tenant, support, regulator, admin]
      parameters:
        - $ref: "#/components/parameters/msisdn"
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/scope"
        - $ref: "#/components/parameters/status"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200": {$ref: "#/components/responses/Records"}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/export:
    get:
      operationId: exportRecords
      summary: Download a tenant's current records
      description: Audited as RECORDS_EXPORTED. A download that fails midway ends with a broken connection.
      x-roles: [tenant, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/scope"
        - $ref: "#/components/parameters/status"
        - {name: format, in: query, schema: {type: string, enum: [csv, jsonl], default: csv}}
      responses:
        "200":
          description: CSV with a header, or one Record a line.
          content:
            text/csv: {schema: {type: string}}
            application/x-ndjson: {schema: {type: string}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/bulk-import:
    post:
      operationId: importRecords
      summary: Import a list of opt-ins or opt-outs
      description: |
        Sending the same file again resumes an interrupted import, and changes nothing after a finished one.
        The query parameters may also be fields of the form.
      x-roles: [tenant, service, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - {name: status, in: query, description: What the rows are., schema: {type: string, enum: [OPT_IN, OPT_OUT], default: OPT_IN}}
        - {name: scope, in: query, description: The scope of rows that name none., schema: {$ref: "#/components/schemas/Scope"}}
        - {name: dateOrder, in: query, description: How to read 03/04/2026. By default it is learned from the file., schema: {type: string, enum: [dmy, mdy, ymd]}}
        - {name: timeZone, in: query, description: The zone of times that give no offset., schema: {type: string, default: Asia/Kabul}}
        - {name: dryRun, in: query, description: Report and write nothing., schema: {type: boolean}}
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content:
          multipart/form-data:
            schema:
              type: object
              required: [file]
              properties:
                file: {type: string, format: binary, description: "CSV or .xlsx, with the columns msisdn, scope, source_ref and captured_at."}
      responses:
        "200":
          description: |
            The result. With `Accept: application/x-ndjson`, lines of `{done, total, errors}` that list every rejected row,
            and then one line of `{result}` or `{error}`.
          content:
            application/json: {schema: {$ref: "#/components/schemas/ImportResult"}}
            application/x-ndjson: {schema: {type: string}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/notices:
    post:
      operationId: publishNotice
      summary: Publish the words that a tenant asks people to agree to
      description: A version never changes. Publishing it again with other texts, or below the latest, gets 409 CONFLICT. A new major outdates earlier opt-ins.
      x-roles: [tenant, admin]
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [version, texts]
              properties:
                tenantId: {$ref: "#/components/schemas/TenantID"}
                scope: {$ref: "#/components/schemas/Scope"}
                version: {$ref: "#/components/schemas/Version"}
                texts: {$ref: "#/components/schemas/Texts"}
      responses:
        "201":
          description: The new version.
          content: {application/json: {schema: {$ref: "#/components/schemas/Notice"}}}
        "200":
          description: The version, which was already published with these texts.
          content: {application/json: {schema: {$ref: "#/components/schemas/Notice"}}}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listNotices
      summary: List a tenant's notices, by scope and then oldest first
      x-roles: [tenant, support, regulator, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/scope"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: A page of at most 100 versions.
          content:
            application/json:
              schema:
                type: object
                required: [items]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Notice"}}
                  nextCursor: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/status:
    get:
      operationId: getStatus
      summary: Say where a number stands in each scope, and which notices to ask
      x-roles: [tenant, service, support, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - {name: msisdn, in: query, required: true, schema: {$ref: "#/components/schemas/MSISDN"}}
        - $ref: "#/components/parameters/language"
      responses:
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/SubjectStatus"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/verify:
    post:
      operationId: verifyConsent
      summary: Say which data categories and processing activities a consent covers
      description: It is no verdict, and ignores the do-not-disturb list.
      x-roles: [tenant, service, support, admin]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/VerifyRequest"}}}
      responses:
        "200":
          description: What is covered.
          content: {application/json: {schema: {$ref: "#/components/schemas/Verified"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/renewals:
    post:
      operationId: renewConsent
      summary: Prolong a current or expired opt-in
      description: It needs a later validUntil and newer evidence. The record keeps its notice and details unless the request has its own.
      x-roles: [tenant, service, admin]
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/RecordRequest"}}}
      responses:
        "201":
          description: The new record.
          content: {application/json: {schema: {$ref: "#/components/schemas/Recorded"}}}
        "200":
          description: The record that this renewal has already made.
          content: {application/json: {schema: {$ref: "#/components/schemas/Recorded"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/expiring:
    get:
      operationId: listExpiring
      summary: List the opt-ins that end within some days, soonest first
      x-roles: [tenant, support, regulator, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/scope"
        - {name: days, in: query, schema: {type: integer, minimum: 1, maximum: 366, default: 30}}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200": {$ref: "#/components/responses/Records"}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/statistics:
    get:
      operationId: getStatistics
      summary: Count what happened in a period of up to 366 days
      description: Days are in UTC. Where neither the token nor the call names a tenant, it counts every tenant.
      x-roles: [tenant, support, regulator, admin]
      parameters:
        - $ref: "#/components/parameters/tenantId"
        - {name: from, in: query, description: Inclusive. By default the period is 30 days., schema: {type: string, format: date}}
        - {name: to, in: query, description: Inclusive. By default today., schema: {type: string, format: date}}
      responses:
        "200":
          description: The counts.
          content: {application/json: {schema: {$ref: "#/components/schemas/Statistics"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/installations/{installationId}:
    get:
      operationId: getInstallation
      summary: Say where an installation stands in each scope, and which notices to ask
      description: A linked installation stands where its number does. An unknown one has never been asked.
      x-roles: [tenant, service, support, admin]
      parameters:
        - $ref: "#/components/parameters/installationId"
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/language"
      responses:
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/SubjectStatus"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/installations/{installationId}/choices:
    post:
      operationId: recordChoice
      summary: Record a choice that was made on an installation
      x-roles: [tenant, service, admin]
      parameters:
        - $ref: "#/components/parameters/installationId"
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/ChoiceRequest"}}}
      responses:
        "201":
          description: The choice is recorded. It may have lost to a later one, or to a STOP.
          content: {application/json: {schema: {$ref: "#/components/schemas/Installation"}}}
        "200":
          description: The installation has this choice already, or a later one.
          content: {application/json: {schema: {$ref: "#/components/schemas/Installation"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/installations/{installationId}/link:
    put:
      operationId: linkInstallation
      summary: Link an installation to a verified number, and pass its choices on
      description: One that is linked to another number gets 409 CONFLICT, and a number that is not proven 409 FAILED_PRECONDITION.
      x-roles: [tenant, service, admin]
      parameters:
        - $ref: "#/components/parameters/installationId"
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/LinkRequest"}}}
      responses:
        "201":
          description: It is now linked.
          content: {application/json: {schema: {$ref: "#/components/schemas/Installation"}}}
        "200":
          description: It was linked to this number already.
          content: {application/json: {schema: {$ref: "#/components/schemas/Installation"}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: unlinkInstallation
      summary: Stop sharing choices between an installation and its number
      description: The number keeps its records.
      x-roles: [tenant, service, support, admin]
      parameters:
        - $ref: "#/components/parameters/installationId"
        - $ref: "#/components/parameters/tenantId"
        - $ref: "#/components/parameters/idempotencyKey"
      responses:
        "200":
          description: It is not linked.
          content: {application/json: {schema: {$ref: "#/components/schemas/Installation"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/double-opt-in/initiate:
    post:
      operationId: initiateDoubleOptIn
      summary: Send a subscriber a link by which to agree
      description: A number that is on the do-not-disturb list, or has opted out of the scope, gets none (409). Do not show that answer on a public form.
      x-roles: [tenant, service, admin]
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [msisdn]
              properties:
                tenantId: {$ref: "#/components/schemas/TenantID"}
                msisdn: {$ref: "#/components/schemas/MSISDN"}
                scope: {$ref: "#/components/schemas/Scope"}
                language: {$ref: "#/components/schemas/Language"}
                senderId: {type: string, description: "One of the tenant's senders. By default, one whose STOP revokes the scope."}
                validUntil: {$ref: "#/components/schemas/Time"}
                notice:
                  type: object
                  description: The published notice that the page shows.
                  additionalProperties: false
                  required: [version]
                  properties:
                    version: {$ref: "#/components/schemas/Version"}
                    language: {type: string, description: "The text that the subscriber has been shown. The page then shows that one, whatever its own language."}
                    hash: {$ref: "#/components/schemas/Digest"}
      responses:
        "201":
          description: The invitation, which is on its way.
          content: {application/json: {schema: {$ref: "#/components/schemas/Invitation"}}}
        "200":
          description: The invitation of the last 60 minutes, which is still pending. Nothing is sent.
          content: {application/json: {schema: {$ref: "#/components/schemas/Invitation"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/double-opt-in/confirm:
    parameters:
      - {name: token, in: query, required: true, description: The last part of the invitation's link., schema: {type: string}}
    get:
      operationId: showInvitation
      summary: Show the page that asks the subscriber to agree
      description: It changes nothing. Like the link, it is served wherever the pages are.
      security: []
      responses:
        default: {$ref: "#/components/responses/Page"}
    post:
      operationId: confirmInvitation
      summary: Agree, as the page's button does
      security: []
      responses:
        default: {$ref: "#/components/responses/Page"}
  /f/{tenantId}/{scope}:
    parameters:
      - {name: tenantId, in: path, required: true, schema: {$ref: "#/components/schemas/TenantID"}}
      - {name: scope, in: path, required: true, schema: {$ref: "#/components/schemas/Scope"}}
      - {name: lang, in: query, description: "By default, the browser's.", schema: {$ref: "#/components/schemas/Language"}}
    get:
      operationId: showForm
      summary: Show a tenant's opt-in form, with its current notice
      description: It is served wherever the pages are, and only the form's origins may embed it.
      security: []
      responses:
        default: {$ref: "#/components/responses/Form"}
    post:
      operationId: submitForm
      summary: Ask for an invitation, as the form's button does
      description: The answer is the same whether or not the number may be invited.
      security: []
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [msisdn, version, language, hash]
              properties:
                msisdn: {type: string, description: As people write it.}
                version: {$ref: "#/components/schemas/Version"}
                language: {type: string}
                hash: {$ref: "#/components/schemas/Digest"}
      responses:
        default: {$ref: "#/components/responses/Form"}
  /f/{tenantId}/{scope}/embed.js:
    get:
      operationId: getFormScript
      summary: Get the script that puts the form in a frame, and sizes it
      security: []
      parameters:
        - {name: tenantId, in: path, required: true, schema: {$ref: "#/components/schemas/TenantID"}}
        - {name: scope, in: path, required: true, schema: {$ref: "#/components/schemas/Scope"}}
        - {name: lang, in: query, description: "By default, that of the embedding page.", schema: {$ref: "#/components/schemas/Language"}}
      responses:
        "200":
          description: The script.
          content: {text/javascript: {schema: {type: string}}}
  /v1/consent/citizen/code:
    post:
      operationId: sendCode
      summary: Send a one-time code to a number
      description: The answer is the same whether or not the number is known. A number gets 5 codes an hour.
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [msisdn]
              properties:
                msisdn: {$ref: "#/components/schemas/MSISDN"}
                language: {$ref: "#/components/schemas/Language"}
      responses:
        "202":
          description: The code is on its way.
          content:
            application/json:
              schema:
                type: object
                required: [expiresAt]
                properties:
                  expiresAt: {$ref: "#/components/schemas/Time"}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/citizen/token:
    post:
      operationId: redeemCode
      summary: Exchange a one-time code for a subscriber's token
      description: A code works once, and allows 5 guesses.
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [msisdn, code]
              properties:
                msisdn: {$ref: "#/components/schemas/MSISDN"}
                code: {type: string}
                scope: {type: string, default: "citizen:consent:read", example: "citizen:consent:read citizen:consent:erase"}
      responses:
        "200":
          description: A short-lived JWT for this number alone.
          content:
            application/json:
              schema:
                type: object
                required: [token, scope, expiresAt]
                properties:
                  token: {type: string}
                  scope: {type: string}
                  expiresAt: {$ref: "#/components/schemas/Time"}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/audit:
    get:
      operationId: inspectConsent
      summary: List a subscriber's own current records
      description: It needs a subscriber's token of scope citizen:consent:read. A page has at most 100 records.
      parameters:
        - $ref: "#/components/parameters/ownNumber"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: A page of records.
          content:
            application/json:
              schema:
                type: object
                required: [items, onDoNotDisturbList]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/OwnRecord"}}
                  nextCursor: {$ref: "#/components/schemas/Cursor"}
                  globalStopAt: {$ref: "#/components/schemas/Time"}
                  onDoNotDisturbList: {type: boolean}
        default: {$ref: "#/components/responses/Error"}
  /v1/consent/erasure:
    parameters:
      - $ref: "#/components/parameters/ownNumber"
    post:
      operationId: requestErasure
      summary: Ask to be erased
      description: It needs a subscriber's token of scope citizen:consent:erase, from a sign-in of the last 5 minutes.
      responses:
        "202":
          description: The request, or the one that is already pending.
          content: {application/json: {schema: {$ref: "#/components/schemas/Erasure"}}}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: getErasure
      summary: Show the latest request to be erased
      description: It needs a subscriber's token of either scope.
      responses:
        "200":
          description: The request.
          content: {application/json: {schema: {$ref: "#/components/schemas/Erasure"}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/admin/tenants:
    get:
      operationId: listTenants
      summary: List the tenants of the configuration and the registry
      x-roles: [admin]
      responses:
        "200":
          description: Every tenant, by id.
          content:
            application/json:
              schema:
                type: object
                required: [items]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Tenant"}}
        default: {$ref: "#/components/responses/Error"}
  /v1/admin/tenants/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      operationId: getTenant
      summary: Show a tenant
      x-roles: [admin]
      responses:
        "200": {$ref: "#/components/responses/Tenant"}
        default: {$ref: "#/components/responses/Error"}
    put:
      operationId: putTenant
      summary: Register a tenant, or replace its registered name and senders
      description: A sender that another tenant owns gets 409 CONFLICT. Senders in the configuration stay.
      x-roles: [admin]
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [name]
              properties:
                id: {$ref: "#/components/schemas/TenantID"}
                name: {type: string, minLength: 1, maxLength: 200}
                senders: {type: array, maxItems: 500, items: {$ref: "#/components/schemas/Sender"}}
      responses:
        "201": {$ref: "#/components/responses/Tenant"}
        "200": {$ref: "#/components/responses/Tenant"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteTenant
      summary: Take a tenant out of the registry
      description: Its senders become free. Its records, its opt-outs and any suspension stay.
      x-roles: [admin]
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
      responses:
        "204": {description: It is no longer registered.}
        default: {$ref: "#/components/responses/Error"}
  /v1/admin/tenants/{id}/suspension:
    parameters:
      - $ref: "#/components/parameters/id"
      - $ref: "#/components/parameters/idempotencyKey"
    put:
      operationId: suspendTenant
      summary: Suspend a tenant, as the event tenant.lifecycle.suspended.v1 does
      x-roles: [admin]
      responses:
        "200": {$ref: "#/components/responses/Tenant"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: reinstateTenant
      summary: Lift a suspension
      x-roles: [admin]
      responses:
        "200": {$ref: "#/components/responses/Tenant"}
        default: {$ref: "#/components/responses/Error"}
  /v1/admin/consent/audit:
    get:
      operationId: searchAudit
      summary: Search the audit log, oldest first
      x-roles: [regulator, admin]
      parameters:
        - {name: msisdn, in: query, schema: {$ref: "#/components/schemas/MSISDN"}}
        - {name: tenantId, in: query, schema: {$ref: "#/components/schemas/TenantID"}}
        - {name: type, in: query, description: "Entry types, with commas between.", schema: {type: string}}
        - {name: from, in: query, description: Inclusive., schema: {$ref: "#/components/schemas/Time"}}
        - {name: to, in: query, description: Exclusive., schema: {$ref: "#/components/schemas/Time"}}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: A page of entries.
          content:
            application/json:
              schema:
                type: object
                required: [items]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}
                  nextCursor: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Error"}
  /v1/admin/consent/dnd/resync:
    post:
      operationId: resyncDnd
      summary: Fetch the do-not-disturb list now, and wait for the result
      description: A refused list, or no configured source, gets 409 FAILED_PRECONDITION; a source that cannot be reached, 503.
      x-roles: [admin]
      parameters:
        - $ref: "#/components/parameters/idempotencyKey"
        - {name: force, in: query, description: "Apply a list that has many bad rows, or that removes more than half.", schema: {type: boolean}}
      responses:
        "200":
          description: The list is in force.
          content:
            application/json:
              schema:
                type: object
                required: [runId, added, removed, total]
                properties:
                  runId: {type: string}
                  added: {type: integer}
                  removed: {type: integer}
                  total: {type: integer}
        default: {$ref: "#/components/responses/Error"}
  /openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This file
      security: []
      responses:
        "200":
          description: OpenAPI 3.
          content: {application/yaml: {}}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, bearerFormat: JWT}
  parameters:
    id: {name: id, in: path, required: true, schema: {$ref: "#/components/schemas/TenantID"}}
    msisdn: {name: msisdn, in: path, required: true, schema: {$ref: "#/components/schemas/MSISDN"}}
    tenantId: {name: tenantId, in: query, description: By default the token's tenant., schema: {$ref: "#/components/schemas/TenantID"}}
    scope: {name: scope, in: query, description: By default every scope., schema: {$ref: "#/components/schemas/Scope"}}
    status: {name: status, in: query, description: By default every status., schema: {$ref: "#/components/schemas/Status"}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
    cursor: {name: cursor, in: query, description: "The nextCursor of the page before, with the same filters.", schema: {type: string}}
    installationId: {name: installationId, in: path, required: true, description: A UUIDv7., schema: {type: string}}
    language: {name: language, in: query, description: "The language of the texts. One that a notice lacks falls back to English.", schema: {type: string}}
    ownNumber: {name: msisdn, in: query, description: "The token's own number, which is also the default.", schema: {$ref: "#/components/schemas/MSISDN"}}
    idempotencyKey:
      name: Idempotency-Key
      in: header
      description: For 24 hours the same key gets the first answer again, on any replica. With another request it gets 422.
      schema: {type: string, maxLength: 255}
  responses:
    Page:
      description: "A page for the subscriber: 200, or 404 for a link that is not ours, 409 if already confirmed or the notice has changed, 410 if expired."
      content: {text/html: {schema: {type: string}}}
    Form:
      description: "A page of the form: 200, or 400 for a bad number, 403 for a post from another site, 404 if it is not open, 409 if the notice has changed, 429 past a limit."
      content: {text/html: {schema: {type: string}}}
    Error:
      description: The call failed.
      content: {application/json: {schema: {$ref: "#/components/schemas/Failure"}}}
    Tenant:
      description: The tenant.
      content: {application/json: {schema: {$ref: "#/components/schemas/Tenant"}}}
    Records:
      description: A page of records.
      content:
        application/json:
          schema:
            type: object
            required: [items]
            properties:
              items: {type: array, items: {$ref: "#/components/schemas/Record"}}
              nextCursor: {$ref: "#/components/schemas/Cursor"}
  schemas:
    MSISDN: {type: string, pattern: '^\+[0-9]+$', description: E.164., example: "+93701234567"}
    TenantID: {type: string, format: uuid, description: A UUIDv4., example: 3f2b8c1e-5d4a-4b6f-9a7c-0e1d2c3b4a59}
    RecordID: {type: string, pattern: "^cn_[0-9A-Z]{26}$"}
    Digest: {type: string, pattern: "^[0-9a-f]{64}$", description: SHA-256 in hex.}
    Time: {type: string, format: date-time}
    Scope: {type: string, enum: [TRANSACTIONAL, MARKETING, OTP, EMERGENCY]}
    Status: {type: string, enum: [OPT_IN, OPT_OUT, EXPIRED, CLEARED]}
    Lane: {type: string, description: "Only the service role may name P0_EMERGENCY, which passes the do-not-disturb list."}
    Cursor: {type: string, description: "There is more while this is set, even if the page is short or empty."}
    Version: {type: string, pattern: '^[0-9]{1,4}\.[0-9]{1,4}$', description: The major is at most 4095., example: "1.0"}
    Texts: {type: object, description: By language., minProperties: 1, maxProperties: 16, additionalProperties: {type: string}}
    Language: {type: string, description: "en, fa (Dari; also prs or dr), ps or ar.", example: fa}
    Invitation:
      type: object
      required: [optinId, expiresAt]
      properties:
        optinId: {type: string, pattern: "^do_[0-9A-Z]{26}$"}
        expiresAt: {$ref: "#/components/schemas/Time"}
    OwnRecord:
      type: object
      required: [recordId, tenantId, tenantName, scope, status, since, source, verificationMethod]
      properties:
        recordId: {$ref: "#/components/schemas/RecordID"}
        tenantId: {$ref: "#/components/schemas/TenantID"}
        tenantName: {type: string}
        scope: {$ref: "#/components/schemas/Scope"}
        status: {$ref: "#/components/schemas/Status"}
        since: {$ref: "#/components/schemas/Time"}
        validUntil: {$ref: "#/components/schemas/Time"}
        source:
          type: object
          required: [type]
          properties:
            type: {type: string}
            capturedAt: {$ref: "#/components/schemas/Time"}
        verificationMethod: {type: string}
        revokeUrl: {type: string, description: "Set while there is something to withdraw. GET shows a page and POST withdraws, once."}
    Erasure:
      type: object
      required: [erasureId, status, requestedAt, dueAt]
      properties:
        erasureId: {type: string, pattern: "^er_[0-9A-Z]{26}$"}
        status: {type: string, enum: [PENDING, COMPLETED]}
        requestedAt: {$ref: "#/components/schemas/Time"}
        dueAt: {$ref: "#/components/schemas/Time"}
        completedAt: {$ref: "#/components/schemas/Time"}
    Verdict:
      type: object
      required: [allowed, reason]
      properties:
        msisdn: {type: string, description: "In a batch, the number as it was asked."}
        allowed: {type: boolean}
        reason:
          type: string
          enum: [ALLOWED_TENANT_RECORD, ALLOWED_DEFAULT_TRANSACTIONAL, BLOCKED_NATIONAL_DND, BLOCKED_OPT_OUT, BLOCKED_EXPIRED, BLOCKED_NO_RECORD, CONSENT_UNKNOWN, INVALID_ARGUMENT]
        recordId: {$ref: "#/components/schemas/RecordID"}
        issue: {type: string, description: "With INVALID_ARGUMENT, what is wrong with the number."}
    NoticeRef:
      type: object
      required: [version, language, hash]
      properties:
        version: {$ref: "#/components/schemas/Version"}
        language: {type: string}
        hash: {$ref: "#/components/schemas/Digest"}
    RecordRequest:
      type: object
      additionalProperties: false
      required: [msisdn, source]
      properties:
        tenantId: {$ref: "#/components/schemas/TenantID"}
        msisdn: {$ref: "#/components/schemas/MSISDN"}
        scope: {$ref: "#/components/schemas/Scope"}
        source:
          type: object
          additionalProperties: false
          required: [type, capturedAt]
          properties:
            type: {type: string, pattern: "^[A-Z][A-Z0-9_]{0,63}$", description: "STOP_MO, START_MO and BULK_IMPORT are reserved.", example: WEB_FORM}
            ref: {type: string, maxLength: 512}
            capturedAt: {$ref: "#/components/schemas/Time"}
        verificationMethod: {type: string, enum: [TENANT_API, DOUBLE_OPT_IN], default: TENANT_API}
        validUntil: {$ref: "#/components/schemas/Time"}
        notice: {$ref: "#/components/schemas/NoticeRef"}
        details: {$ref: "#/components/schemas/Details"}
    Recorded:
      type: object
      required: [recordId, createdAt]
      properties:
        recordId: {$ref: "#/components/schemas/RecordID"}
        createdAt: {$ref: "#/components/schemas/Time"}
    Record:
      type: object
      required: [recordId, tenantId, scope, status, source, verificationMethod, createdAt, author, actor]
      properties:
        recordId: {$ref: "#/components/schemas/RecordID"}
        tenantId: {$ref: "#/components/schemas/TenantID"}
        msisdn: {$ref: "#/components/schemas/MSISDN"}
        scope: {$ref: "#/components/schemas/Scope"}
        status: {$ref: "#/components/schemas/Status"}
        source:
          type: object
          required: [type]
          properties:
            type: {type: string}
            ref: {type: string}
            capturedAt: {$ref: "#/components/schemas/Time"}
        verificationMethod: {type: string, enum: [TENANT_API, DOUBLE_OPT_IN, BULK_IMPORT_ATTESTATION, SUBSCRIBER_MO]}
        validUntil: {$ref: "#/components/schemas/Time"}
        createdAt: {$ref: "#/components/schemas/Time"}
        previousRecordId: {$ref: "#/components/schemas/RecordID"}
        importedRef: {type: string, description: The source_ref of the row that an imported record came from.}
        notice: {$ref: "#/components/schemas/NoticeRef"}
        details: {$ref: "#/components/schemas/Details"}
        declined: {type: boolean, description: The opt-out is a no to being asked.}
        installationHash: {type: string, description: A keyed hash of the installation on which the choice was made.}
        author: {type: string, enum: [ANONYMOUS, SUBSCRIBER, TENANT, SUPPORT, SYSTEM]}
        actor: {type: string, description: "subscriber, system, or a caller's role:subject."}
    State: {type: string, enum: [GRANTED, NOT_GRANTED, REVOKED, EXPIRED, OUTDATED, NEVER_ASKED, DELETED]}
    Terms: {type: array, maxItems: 64, items: {type: string, minLength: 1, maxLength: 128}}
    Details:
      type: object
      additionalProperties: false
      properties:
        legalBasis: {type: string, pattern: "^[A-Z][A-Z0-9_]{0,63}$", example: CONSENT}
        dataCategories: {$ref: "#/components/schemas/Terms"}
        processingActivities: {$ref: "#/components/schemas/Terms"}
        thirdParties: {$ref: "#/components/schemas/Terms"}
        transferCountries: {type: array, description: ISO 3166-1 alpha-2., maxItems: 64, items: {type: string}}
        collectionPoint: {type: string, maxLength: 512}
        channelPreferences: {type: object, maxProperties: 64, additionalProperties: {type: boolean}}
        labels: {type: object, maxProperties: 64, additionalProperties: {type: string}}
    ScopeStatus:
      type: object
      required: [scope, status]
      properties:
        scope: {$ref: "#/components/schemas/Scope"}
        status: {$ref: "#/components/schemas/State"}
        recordId: {$ref: "#/components/schemas/RecordID"}
        validUntil: {$ref: "#/components/schemas/Time"}
        notice: {$ref: "#/components/schemas/NoticeRef"}
    Question:
      type: object
      required: [scope, notice, text]
      properties:
        scope: {$ref: "#/components/schemas/Scope"}
        notice: {$ref: "#/components/schemas/NoticeRef"}
        text: {type: string}
    SubjectStatus:
      type: object
      required: [scopes, toAsk]
      properties:
        linked: {type: boolean, description: Only for an installation.}
        scopes: {type: array, items: {$ref: "#/components/schemas/ScopeStatus"}}
        toAsk: {type: array, items: {$ref: "#/components/schemas/Question"}}
    Purposes:
      type: object
      required: [dataCategories, processingActivities]
      properties:
        dataCategories: {$ref: "#/components/schemas/Terms"}
        processingActivities: {$ref: "#/components/schemas/Terms"}
    VerifyRequest:
      type: object
      additionalProperties: false
      required: [msisdn]
      properties:
        tenantId: {$ref: "#/components/schemas/TenantID"}
        msisdn: {$ref: "#/components/schemas/MSISDN"}
        scope: {$ref: "#/components/schemas/Scope"}
        dataCategories: {$ref: "#/components/schemas/Terms"}
        processingActivities: {$ref: "#/components/schemas/Terms"}
    Verified:
      type: object
      required: [valid, status, covered, missing]
      properties:
        valid: {type: boolean, description: The status is GRANTED and nothing is missing.}
        status: {$ref: "#/components/schemas/State"}
        recordId: {$ref: "#/components/schemas/RecordID"}
        covered: {$ref: "#/components/schemas/Purposes"}
        missing: {$ref: "#/components/schemas/Purposes"}
    ChoiceRequest:
      type: object
      additionalProperties: false
      required: [scope, status, source]
      properties:
        tenantId: {$ref: "#/components/schemas/TenantID"}
        scope: {$ref: "#/components/schemas/Scope"}
        status: {type: string, enum: [GRANTED, NOT_GRANTED, REVOKED]}
        source: {$ref: "#/components/schemas/ChoiceSource"}
        validUntil: {$ref: "#/components/schemas/Time"}
        notice: {$ref: "#/components/schemas/NoticeRef"}
    ChoiceSource:
      type: object
      additionalProperties: false
      required: [type, capturedAt]
      properties:
        type: {type: string, pattern: "^[A-Z][A-Z0-9_]{0,63}$", example: APP}
        capturedAt: {$ref: "#/components/schemas/Time"}
    LinkRequest:
      type: object
      additionalProperties: false
      required: [msisdn, optinId]
      properties:
        tenantId: {$ref: "#/components/schemas/TenantID"}
        msisdn: {$ref: "#/components/schemas/MSISDN"}
        optinId: {type: string, description: A double opt-in of this tenant that the number confirmed in the last 24 hours.}
    Installation:
      type: object
      required: [linked, scopes]
      properties:
        linked: {type: boolean}
        scopes: {type: array, items: {$ref: "#/components/schemas/ScopeStatus"}}
    Counts:
      type: object
      required: [granted, revoked, expired, stops, starts]
      properties:
        granted: {type: integer, format: int64}
        revoked: {type: integer, format: int64}
        expired: {type: integer, format: int64}
        stops: {type: integer, format: int64}
        starts: {type: integer, format: int64}
    Breakdown: {type: object, additionalProperties: {$ref: "#/components/schemas/Counts"}}
    Statistics:
      type: object
      required: [from, to, total, byScope, bySource, byLanguage, byDay]
      properties:
        from: {type: string, format: date}
        to: {type: string, format: date}
        total: {$ref: "#/components/schemas/Counts"}
        byScope: {$ref: "#/components/schemas/Breakdown"}
        bySource: {$ref: "#/components/schemas/Breakdown"}
        byLanguage: {$ref: "#/components/schemas/Breakdown"}
        byDay: {$ref: "#/components/schemas/Breakdown"}
    ImportResult:
      type: object
      required: [importId, accepted, rejected, errors, format]
      properties:
        importId: {$ref: "#/components/schemas/Digest"}
        accepted: {type: integer}
        rejected: {type: integer}
        errors:
          type: array
          description: The first 10,000 rejected rows, numbered as a spreadsheet shows them.
          items:
            type: object
            required: [row, reason]
            properties:
              row: {type: integer}
              reason: {type: string}
        format: {type: string, description: How the file was read.}
        dryRun: {type: boolean}
        repeated: {type: boolean, description: "The file had been imported before, and nothing changed now."}
    Notice:
      type: object
      required: [scope, version, texts, hashes, publishedAt]
      properties:
        scope: {$ref: "#/components/schemas/Scope"}
        version: {$ref: "#/components/schemas/Version"}
        texts: {$ref: "#/components/schemas/Texts"}
        hashes: {type: object, description: By language., additionalProperties: {$ref: "#/components/schemas/Digest"}}
        publishedAt: {$ref: "#/components/schemas/Time"}
    Sender:
      type: object
      required: [id]
      properties:
        id: {type: string, minLength: 1, maxLength: 64}
        scopes: {type: array, description: What a STOP revokes; by default MARKETING and TRANSACTIONAL., items: {$ref: "#/components/schemas/Scope"}}
    Tenant:
      type: object
      required: [id, name, senders, configured, registered, suspended]
      properties:
        id: {$ref: "#/components/schemas/TenantID"}
        name: {type: string}
        senders: {type: array, items: {$ref: "#/components/schemas/Sender"}}
        configured: {type: boolean, description: It is in this replica's configuration.}
        registered: {type: boolean, description: It is in the registry.}
        suspended: {type: boolean}
    AuditEntry:
      type: object
      required: [seq, payload, payloadHash, prevHash, recordHash]
      properties:
        seq: {type: integer, format: int64}
        payload:
          type: object
          description: Its canonical form (RFC 8785) hashes to payloadHash. The other fields depend on the type.
          additionalProperties: true
          required: [seq, type, at, actor]
          properties:
            seq: {type: integer, format: int64}
            type: {type: string}
            at: {$ref: "#/components/schemas/Time"}
            actor: {type: string}
        payloadHash: {$ref: "#/components/schemas/Digest"}
        prevHash: {$ref: "#/components/schemas/Digest"}
        recordHash: {$ref: "#/components/schemas/Digest"}
    Failure:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message, details, traceId, timestamp]
          properties:
            code:
              type: string
              enum: [INVALID_REQUEST, AUTHENTICATION_FAILED, PERMISSION_DENIED, RESOURCE_NOT_FOUND, METHOD_NOT_ALLOWED, CONFLICT, FAILED_PRECONDITION, PAYLOAD_TOO_LARGE, IDEMPOTENCY_KEY_REUSED, RATE_LIMITED, INTERNAL_ERROR, SERVICE_UNAVAILABLE]
            message: {type: string}
            details:
              type: array
              items:
                type: object
                required: [field, issue, location]
                properties:
                  field: {type: string}
                  issue: {type: string}
                  location: {type: string, enum: [body, query, path, header]}
            traceId: {type: string}
            timestamp: {$ref: "#/components/schemas/Time"}
