apiVersion: v2
name: manticore-auth
description: Users and permissions of Manticore Search as Kubernetes resources
type: application
version: 0.2.0
appVersion: 0.2.0
keywords: [manticore, permissions, operator]
