/** What the server asks of a bucket, by the names that policies use. */
export type Permission =
  | "s3:AbortMultipartUpload"
  | "s3:CreateBucket"
  | "s3:DeleteObject"
  | "s3:GetObject"
  | "s3:ListBucket"
  | "s3:ListBucketMultipartUploads"
  | "s3:ListMultipartUploadParts"
  | "s3:PutObject";

const REGION_ADVICE = "The bucket is in another region: set --s3-region or AWS_REGION.";
const ADDRESS_ADVICE = "Check --s3-endpoint (or AWS_ENDPOINT_URL_S3), --s3-addressing and the network.";
const CERTIFICATE_ADVICE = "For a private certificate authority, set NODE_EXTRA_CA_CERTS to its PEM file.";

const ADVICE_BY_NAME: Record<string, string> = {
  AuthorizationHeaderMalformed: REGION_ADVICE,
  BucketAlreadyExists: "Another account owns that name: choose another --s3-bucket.",
  CredentialsProviderError: "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or attach a role.",
  ExpiredToken: "The temporary credentials have expired.",
  InvalidAccessKeyId: "S3 does not know the access key: check AWS_ACCESS_KEY_ID and --s3-endpoint.",
  NoSuchBucket: "The bucket does not exist: check --s3-bucket, or pass --create-bucket.",
  PermanentRedirect: REGION_ADVICE,
  RequestTimeTooSkewed: "This machine's clock is wrong.",
  SignatureDoesNotMatch: "Check AWS_SECRET_ACCESS_KEY, and that no proxy rewrites requests to S3.",
};

const OUT_OF_SPACE = new Set(["QuotaExceeded", "InsufficientCapacity", "XMinioStorageFull"]);

/** S3's name for the error, such as `NoSuchKey`. */
export function nameOf(error: unknown): string | undefined {
  return error instanceof Error ? error.name : undefined;
}

export function statusOf(error: unknown): number | undefined {
  const details = error as { $metadata?: { httpStatusCode?: number }; $response?: { statusCode?: number } } | undefined;
  return details?.$metadata?.httpStatusCode ?? details?.$response?.statusCode;
}

export function isOutOfSpace(error: unknown): boolean {
  return statusOf(error) === 507 || OUT_OF_SPACE.has(nameOf(error) ?? "");
}

/** What happened, and what to do about it. */
export function explainFailure(permission: Permission, error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const status = statusOf(error);
  // A reply without a body, as to HEAD, has neither a name nor a message of its own.
  const facts = [status && `HTTP ${status}`, error.name, error.message.split("\n")[0] || codeOf(error)].filter(
    (fact) => fact && !["Error", "Unknown", "UnknownError"].includes(fact),
  );
  return `${facts.join(", ").replace(/\.$/, "")}. ${advise(permission, error, status)}`.trim();
}

function advise(permission: Permission, error: Error, status: number | undefined): string {
  const known = ADVICE_BY_NAME[error.name];
  if (known !== undefined) return known;
  if (isOutOfSpace(error)) return "The bucket is full, or over its quota.";
  const denied = status === 403 || error.name === "AccessDenied";
  if (denied && permission === "s3:GetObject") {
    return "The credentials need s3:GetObject, and also s3:ListBucket, without which S3 answers 403 for an absent key.";
  }
  if (denied) return `The credentials need ${permission}.`;
  if (status === 301) return REGION_ADVICE;
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(codeOf(error) ?? "")) return CERTIFICATE_ADVICE;
  return status === undefined || status < 300 || status === 404 || status === 405 ? ADDRESS_ADVICE : "";
}

function codeOf(error: Error): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}
